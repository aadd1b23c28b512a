// Private bookmarks, in Baseflare's style: bookmarks/ID is { userId, url, ... }.

const { baseflare } = require('larchdb');

/** @type {(ctx: import('larchdb').BaseflareContext, userId: unknown) => Promise<boolean>} */
const isCaller = async (ctx, userId) => {
  const caller = await ctx.auth.getUserIdentity();
  return caller !== null && caller === userId;
};

module.exports = baseflare({
  bookmarks: {
    read: ({ ctx, doc }) => isCaller(ctx, doc.userId),
    insert: ({ ctx, value }) => isCaller(ctx, value.userId),
    // `value` is a patch or a replacement, and a rule cannot tell which. Had it let `userId` be
    // left out, a replacement could drop the owner. So every change names the owner again.
    update: async ({ ctx, existingDoc, value }) =>
      (await isCaller(ctx, existingDoc.userId)) && value.userId === existingDoc.userId,
    delete: ({ ctx, existingDoc }) => isCaller(ctx, existingDoc.userId),
  },
});
