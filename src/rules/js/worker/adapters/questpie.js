// QUESTPIE's access control: booleans, or functions that may answer with a where clause.

/**
 * @typedef {import('./kit.js').Members} Members
 *
 * @typedef {object} Owner The collection or global that a rule belongs to.
 * @property {string[]} keys
 * @property {boolean} isGlobal
 * @property {string[]} declared The names of all the collections.
 */

/** @param {import('./kit.js').Kit} kit */ (kit) => {
  'use strict';
  const { at, defineRule, loadError, members, withKey } = kit;
  /** @type {import('./where.js').Where} */
  const matches = kit.load('where')(kit);
  /** @type {import('./finders.js').Finders} */
  const finders = kit.load('finders')(kit);

  const CONTEXT = { session: true, data: true, input: true, db: true, collections: true };
  const NOTHING_YET = Object.freeze({ __proto__: null });
  /** A call on `db` or `collections` that is not one of the finders. */
  const BEYOND_FINDERS =
    /\bdb\s*\.\s*\w+\s*\(|\b(?:db|collections)\s*\.\s*\w+\s*\.\s*(?!(?:find|findOne|findById|count)\b)\w+/;

  /** @param {any} admin */
  const sessionOf = ({ uid, claims }) =>
    uid === undefined
      ? null
      : { user: { ...claims, id: uid, isAnonymous: claims.isAnonymous === true } };

  /**
   * @param {Function} rule
   * @param {Owner} owner
   * @param {any} variables
   * @param {any} admin
   * @param {import('./kit.js').Show} show
   * @param {import('./kit.js').Show} showCaller
   */
  const attempt = (rule, { isGlobal, declared }, variables, admin, show, showCaller) => {
    const { root, path, key, newData = null, touchedFields = null } = variables;
    const data = isGlobal ? (variables.data ?? NOTHING_YET) : withKey(variables.data, 'id', key);
    const after = isGlobal ? newData : withKey(newData, 'id', key);
    let sawNoSession = false;
    const trustsNull = () => !sawNoSession;
    const views = () =>
      finders(() => at(root, path.slice(0, isGlobal ? -1 : -2)), declared, trustsNull);
    const result = rule({
      __proto__: kit.nothingElse,
      get session() {
        sawNoSession = admin.uid === undefined;
        return showCaller(sessionOf(admin));
      },
      data: show(data),
      input:
        newData === null
          ? undefined
          : show(kit.patch(newData, data === null ? null : touchedFields)),
      get db() {
        return views();
      },
      get collections() {
        return views();
      },
    });
    /** @param {unknown} answer */
    const verdict = (answer) => {
      if (typeof answer !== 'object' || answer === null) return answer;
      const records = [data, after].filter((record) => record !== null);
      return records.length > 0 && records.every((record) => matches(record, answer, trustsNull()));
    };
    return typeof result?.then === 'function' ? result.then(verdict) : verdict(result);
  };

  /** @type {(rule: Function, owner: Owner, variables: any) => unknown} */
  const judge = (rule, owner, variables) =>
    kit.judgeFor(variables.admin, (...given) => attempt(rule, owner, variables, ...given));

  /** @type {(run: (variables: any) => unknown) => (variables: any) => unknown} */
  const reading =
    (run) =>
    ({ admin, root, path, key, data }) =>
      run({ admin, root, path, key, data });

  /** @type {typeof reading} */
  const writing =
    (run) =>
    ({ admin, root, path, key, data, newData, touchedFields }) =>
      run({ admin, root, path, key, data, newData, touchedFields });

  /**
   * @param {unknown} written
   * @param {string[]} keys
   * @param {import('../library.js').Warning[]} warnings
   */
  const check = (written, keys, warnings) => {
    if (typeof written === 'boolean') return;
    const rule = kit.checkFunction(written, keys);
    kit.checkParameter(rule, keys, Object.keys(CONTEXT));
    warnings.push(...kit.unknownMembers(rule, keys, CONTEXT));
    for (const { message, hint } of kit.usage(rule).clauses.flatMap(matches.faults)) {
      const effect = `so the rule \`${keys.join('.')}\` will throw`;
      warnings.push({ message: `${message}, ${effect}`, hint, keys });
    }
    const call = BEYOND_FINDERS.exec(String(written))?.[0].replace(/[\s(]/g, '');
    if (call === undefined) return;
    warnings.push({
      message: `\`${call}\` does not exist, so the rule \`${keys.join('.')}\` will throw`,
      hint: 'db.NAME and collections.NAME are read-only, with findById, findOne, find and count',
      keys,
    });
  };

  /**
   * @param {Members} access
   * @param {Owner} owner
   * @param {import('../library.js').Warning[]} warnings
   */
  const collection = (access, owner, warnings) => {
    /** @type {(written: unknown, inside: string[]) => unknown} */
    const rule = (written, inside) => {
      const keys = [...owner.keys, ...inside];
      check(written, keys, warnings);
      const take = inside.at(-1) === 'read' ? reading : writing;
      const wrap = (/** @type {Function} */ run) => take((all) => judge(run, owner, all));
      return kit.adapt(written, keys, wrap, inside.join('.'));
    };

    /**
     * A field has one write rule here, where QUESTPIE has one for `create` and one for `update`.
     * @type {(given: Members, inside: string[], names: string[]) => unknown}
     */
    const fieldWrite = (given, inside, names) => {
      const keys = [...owner.keys, ...inside];
      names.forEach((name) => check(given[name], [...keys, name], warnings));
      const run = async (/** @type {any} */ all) => {
        const other = all.data === null && !owner.isGlobal ? 'update' : 'create';
        for (const written of names.filter((name) => name !== other).map((name) => given[name])) {
          if (!(typeof written === 'boolean' ? written : await judge(written, owner, all)))
            return false;
        }
        return true;
      };
      return defineRule(writing(run), {
        name: `${inside.join('.')}.${names.join('/')}`,
        text: names.map((name) => (names.length > 1 ? `${name}: ` : '') + given[name]).join(', '),
        keys: [...keys, names[0]],
      });
    };

    /** @type {(entry: [string, unknown]) => [string, Members]} */
    const field = ([name, written]) => {
      const inside = ['fields', name];
      const writes = owner.isGlobal ? ['update', 'write'] : ['create', 'update', 'write'];
      const given = members(written, [...owner.keys, ...inside], ['read', ...writes]);
      const names = writes.filter((name) => name in given);
      const read = 'read' in given && { read: rule(given.read, [...inside, 'read']) };
      return [
        name,
        { ...read, ...(names.length > 0 && { write: fieldWrite(given, inside, names) }) },
      ];
    };

    /** @type {Members} */
    const rules = {};
    for (const [name, written] of Object.entries(access)) {
      rules[name] =
        name === 'fields'
          ? Object.fromEntries(Object.entries(members(written, [...owner.keys, name])).map(field))
          : rule(written, [name]);
    }
    // A global always exists, so its first write is an update too.
    if (owner.isGlobal && 'update' in rules) rules.create = rules.update;
    return kit.defineCollection(rules, {}, { isSingleRecord: owner.isGlobal });
  };

  return (/** @type {unknown} */ written) => {
    const config = members(written, [], ['collections', 'globals']);
    const group = (/** @type {string} */ kind) =>
      kind in config ? members(config[kind], [kind]) : {};
    const declared = Object.keys(group('collections'));
    /** @type {import('../library.js').Warning[]} */
    const warnings = [];
    const collections = Object.keys(config).flatMap((kind) =>
      Object.entries(group(kind)).map(([name, rules]) => {
        const [keys, isGlobal] = [[kind, name], kind === 'globals'];
        if (isGlobal && declared.includes(name)) {
          throw loadError(`\`${name}\` is both a collection and a global`, 'rename one', keys);
        }
        const known = ['read', 'update', 'fields', ...(isGlobal ? [] : ['create', 'delete'])];
        const always = 'a global always exists, so it has only `read` and `update`';
        const access = members(rules, keys, known, { create: always, delete: always });
        return [kit.level(name, keys), collection(access, { keys, isGlobal, declared }, warnings)];
      }),
    );
    return kit.defineAdapter(Object.fromEntries(collections), warnings);
  };
};
