// Baseflare's rules: async functions of a document, which grant only by returning true.

/** @param {import('./kit.js').Kit} kit */ (kit) => {
  'use strict';
  const { adapt, checkParameter, judgeFor, members, nothingElse, patch, withKey } = kit;

  const CONTEXT = {
    ctx: { auth: { getUserIdentity: true } },
    doc: true,
    existingDoc: true,
    value: true,
  };

  /** @param {any} result */
  const isTrue = (result) =>
    typeof result?.then === 'function' ? result.then(isTrue) : result === true;

  /** @type {(rule: Function, admin: unknown, documents: import('./kit.js').Members) => unknown} */
  const judge = (rule, admin, documents) =>
    judgeFor(admin, ({ uid = null }, show) => {
      const auth = { __proto__: nothingElse, getUserIdentity: () => uid };
      const ctx = { __proto__: nothingElse, auth };
      const { doc, existingDoc, value } = documents;
      return isTrue(
        rule({
          __proto__: nothingElse,
          ctx,
          doc: show(doc),
          existingDoc: show(existingDoc),
          value: show(value),
        }),
      );
    });

  /**
   * @type {Record<string, {
   *   as: string, takes: string[], wrap: (rule: Function) => (variables: any) => unknown
   * }>}
   */
  const operations = {
    read: {
      as: 'read',
      takes: ['ctx', 'doc'],
      wrap:
        (rule) =>
        ({ admin, data, key }) =>
          judge(rule, admin, { doc: withKey(data, '_id', key) }),
    },
    insert: {
      as: 'create',
      takes: ['ctx', 'value'],
      wrap:
        (rule) =>
        ({ admin, newData }) =>
          judge(rule, admin, { value: newData }),
    },
    update: {
      as: 'update',
      takes: ['ctx', 'existingDoc', 'value'],
      wrap:
        (rule) =>
        ({ admin, data, newData, key, touchedFields }) =>
          judge(rule, admin, {
            existingDoc: withKey(data, '_id', key),
            value: patch(newData, touchedFields),
          }),
    },
    delete: {
      as: 'delete',
      takes: ['ctx', 'existingDoc'],
      wrap:
        (rule) =>
        ({ admin, data, key }) =>
          judge(rule, admin, { existingDoc: withKey(data, '_id', key) }),
    },
  };

  return (/** @type {unknown} */ tables) => {
    /** @type {import('../library.js').Warning[]} */
    const warnings = [];
    const collections = Object.entries(members(tables, [])).map(([table, written]) => {
      const hints = { create: 'did you mean `insert`?' };
      const given = members(written, [table], Object.keys(operations), hints);
      const rules = Object.entries(given).map(([name, rule]) => {
        const { as, takes, wrap } = operations[name];
        checkParameter(rule, [table, name], takes);
        warnings.push(...kit.unknownMembers(rule, [table, name], CONTEXT));
        return [as, adapt(rule, [table, name], wrap)];
      });
      const extras = { absentWhenDenied: true };
      return [
        kit.level(table, [table]),
        kit.defineCollection(Object.fromEntries(rules), {}, extras),
      ];
    });
    return kit.defineAdapter(Object.fromEntries(collections), warnings);
  };
};
