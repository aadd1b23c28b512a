// Chat rooms with membership.
//
//   rooms/ROOM/owner          who made the room; it never changes
//   rooms/ROOM/name
//   rooms/ROOM/members/UID    true
//   rooms/ROOM/messages/ID    { author, text, sentAt }
//
// A remove runs no validate rule, so whatever must stay in place is demanded by a write rule.

const isOwner = 'root.rooms[$room].owner === admin.uid';
const isMember = 'root.rooms[$room].members[admin.uid] === true';
const isOwnMessage =
  'newData.author === admin.uid && newData.text != null && newData.sentAt != null';

/** @type {import('larchdb').Rules} */
module.exports = {
  rooms: {
    $room: {
      read: isMember,
      // This grants only making a whole room and deleting one. Other changes are judged below.
      write: `data == null
        ? newData.owner === admin.uid && newData.members[admin.uid] === true && newData.name != null
        : newData == null && data.owner === admin.uid`,

      owner: { validate: 'newData === admin.uid' },
      name: {
        write: `${isOwner} && newData != null`,
        validate: 'typeof newData == "string" && newData.length <= 80',
      },
      members: {
        validate: 'typeof newData == "object" && !Array.isArray(newData)',
        $uid: {
          // The owner invites and expels. Anyone else may leave.
          write: `$uid !== root.rooms[$room].owner
            && (${isOwner} || (${isMember} && $uid == admin.uid && newData == null))`,
          validate: 'newData === true || newData == null',
        },
      },
      messages: {
        validate: 'typeof newData == "object" && !Array.isArray(newData)',
        $id: {
          write: `${isMember} && (newData == null
            ? data.author === admin.uid || ${isOwner}
            : (data == null || data.author === admin.uid) && ${isOwnMessage})`,
          // This also holds for the messages that a new room comes with.
          validate: `newData == null || (${isOwnMessage})`,
          author: { validate: 'newData === admin.uid' },
          text: { validate: 'typeof newData == "string" && newData.length <= 2000' },
          sentAt: { validate: 'newData === (data ?? now)' },
          $field: { validate: false },
        },
      },
      $other: { validate: false },
    },
  },
};
