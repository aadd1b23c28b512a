// people/<name in lower case>         the uid that has this name
// rooms/<room>/info                   { name, owner }
// rooms/<room>/members/<uid>          the member's name
// rooms/<room>/messages/<id>          { author, name, text, sentAt }
// rooms/<room>/online/<uid>/<socket>  when it last said that it is here
//
// A remove runs no validate rule, so each write rule says for itself what may be deleted.

const isMember = 'root.rooms?.[$room]?.members?.[admin.uid] != null';
// `newRoot`, so that one batch can make a room and its first member. `info` never changes after that.
const isOwner = 'newRoot.rooms?.[$room]?.info?.owner === admin.uid';
const isSelf = '$uid === admin.uid';
/** @param {number} most */
const isText = (most) => `typeof newData == "string" && newData.trim() != "" && newData.length <= ${most}`;

module.exports = {
  // Anyone signed in can look up one name, to invite its owner. Nobody can list them.
  people: {
    $name: {
      read: 'admin.uid != null',
      write: '$name === admin.username?.toLowerCase() && newData === admin.uid',
    },
  },

  rooms: {
    $room: {
      read: isMember,

      info: {
        write: `$room != "lobby" && root.rooms?.[$room] == null && ${isOwner}`,
        validate: 'newData.name != null',
        name: { validate: isText(40) },
        owner: { validate: true },
        $other: { validate: false },
      },

      members: {
        $uid: {
          // The owner invites and removes. The others can leave, and anyone can join the lobby.
          write: `${isOwner} ? newData != null || !(${isSelf}) : ${isSelf} && (newData == null || $room == "lobby")`,
          validate: 'newData == null || (typeof newData == "string" && root.people[newData.toLowerCase()] === $uid)',
        },
      },

      messages: {
        // The view orders by `sentAt`, which is the server's clock. A key is the writer's to choose.
        index: ['sentAt'],

        $id: {
          // Members post, and delete their own posts. The owner deletes any. Nobody edits one.
          write: `${isMember} && (data == null ? newData != null : newData == null && (data.author === admin.uid || ${isOwner}))`,
          validate: 'newData == null || [newData.author, newData.name, newData.text, newData.sentAt].every((v) => v != null)',
          author: { validate: 'newData === admin.uid' },
          name: { validate: 'newData === admin.username' },
          text: { validate: isText(1000) },
          sentAt: { validate: 'newData === now' },
          $other: { validate: false },
        },
      },

      online: {
        $uid: {
          // Someone who has been removed from the room can still go offline.
          $socket: { write: `${isSelf} && (newData == null || (newData === now && ${isMember}))` },
        },
      },
    },
  },
};
