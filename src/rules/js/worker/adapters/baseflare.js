// Baseflare's rules: async functions of a document, which grant only by returning true.

(/** @param {import('./kit.js').Kit} kit */ (kit) => {
  'use strict';
  const { adapt, checkParameter, members, patch, withKey } = kit;

  /**
   * @param {{uid?: string}} admin
   * @param {() => void} [onAsk]
   */
  const context = (admin, onAsk) => ({
    auth: {
      getUserIdentity() {
        onAsk?.();
        return admin.uid ?? null;
      },
    },
  });

  /** @param {any} result */
  const isTrue = (result) =>
    typeof result?.then === 'function' ? result.then(isTrue) : result === true;

  /** @type {(rule: Function) => (variables: any) => unknown} */
  const update =
    (rule) =>
    async ({ admin, data, newData, key, touchedFields }) => {
      let askedWho = false;
      const ctx = context(admin, () => (askedWho = true));
      const existingDoc = withKey(data, '_id', key);
      const value = patch(newData, touchedFields, null);
      if ((await rule({ ctx, existingDoc, value })) !== true) return false;
      // A removed field is null, and so is an anonymous identity. That must not pass for owning.
      const mayBeConfused =
        askedWho &&
        admin.uid === undefined &&
        touchedFields?.some((/** @type {string} */ name) => value[name] === null);
      if (!mayBeConfused) return true;
      return isTrue(rule({ ctx, existingDoc, value: patch(newData, touchedFields, undefined) }));
    };

  /** @type {Record<string, {as: string, takes: string[], wrap: typeof update}>} */
  const operations = {
    read: {
      as: 'read',
      takes: ['ctx', 'doc'],
      wrap:
        (rule) =>
        ({ admin, data, key }) =>
          isTrue(rule({ ctx: context(admin), doc: withKey(data, '_id', key) })),
    },
    insert: {
      as: 'create',
      takes: ['ctx', 'value'],
      wrap:
        (rule) =>
        ({ admin, newData }) =>
          isTrue(rule({ ctx: context(admin), value: newData })),
    },
    update: { as: 'update', takes: ['ctx', 'existingDoc', 'value'], wrap: update },
    delete: {
      as: 'delete',
      takes: ['ctx', 'existingDoc'],
      wrap:
        (rule) =>
        ({ admin, data, key }) =>
          isTrue(rule({ ctx: context(admin), existingDoc: withKey(data, '_id', key) })),
    },
  };

  return (/** @type {unknown} */ tables) => {
    const collections = Object.entries(members(tables, [])).map(([table, written]) => {
      const hints = { create: 'did you mean `insert`?' };
      const given = members(written, [table], Object.keys(operations), hints);
      const rules = Object.entries(given).map(([name, rule]) => {
        const { as, takes, wrap } = operations[name];
        checkParameter(rule, [table, name], takes);
        return [as, adapt(rule, [table, name], wrap)];
      });
      const extras = { absentWhenDenied: true };
      return [kit.level(table, [table]), kit.defineCollection(Object.fromEntries(rules), {}, extras)];
    });
    return kit.defineAdapter(Object.fromEntries(collections));
  };
});
