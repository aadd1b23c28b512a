// Shared lists, in InstantDB's style.
//
//   lists/ID   { keeper, title, guests: [UID, ...] }
//   items/ID   { addedBy, text, lists: ID }   `lists` links an item to its list

const { instant } = require('larchdb');

module.exports = instant({
  // Without this, whatever has no rule is allowed.
  $default: { allow: { $default: 'false' } },

  lists: {
    bind: { isKeeper: 'auth.id == data.keeper' },
    allow: {
      view: 'isKeeper || auth.id in data.guests',
      create: 'isKeeper',
      update: 'isKeeper && newData.keeper == data.keeper',
      // There is no delete: whoever made a list under the same id would get its items.
    },
  },

  items: {
    bind: {
      keepsList: "auth.id in data.ref('lists.keeper')",
      sharesList: "keepsList || data.ref('lists.guests').exists(guests, auth.id in guests)",
      addedIt: 'auth.id == data.addedBy',
    },
    allow: {
      view: 'sharesList',
      // One link only, or a caller could add to any list by naming their own list too.
      create: 'addedIt && type(data.lists) == string && sharesList',
      update:
        'addedIt && sharesList && newData.addedBy == data.addedBy && newData.lists == data.lists',
      delete: 'addedIt || keepsList',
    },
  },
});
