// EdgeBase's access rules: functions of `(auth, row)`, with reads that are all or nothing.

/** @param {import('./kit.js').Kit} kit */ (kit) => {
  'use strict';
  const { adapt, at, constantRule, defineRule, isEmpty, loadError, members, withKey } = kit;

  const OPERATIONS = { read: 'read', insert: 'create', update: 'update', delete: 'delete' };
  /** Settings of a table that do nothing in a tree, each with what to use instead. */
  const UNUSED = {
    schema: 'check fields with validate rules',
    indexes: "declare index: ['field'] in the path rules",
    fts: 'filter with a query expression',
    hooks: 'subscribe with the service key to act on changes',
    handlers: 'subscribe with the service key to act on changes',
    migrations: 'change stored data with the service key',
  };

  /** @param {any} admin */
  const authOf = ({ uid, claims }) =>
    uid === undefined
      ? null
      : {
          id: uid,
          // Null, so that a missing claim never equals a missing field.
          email: claims.email ?? null,
          role: claims.role ?? null,
          isAnonymous: claims.isAnonymous === true,
          custom: claims,
        };

  /** @type {(rule: Function) => (variables: any) => unknown} */
  const withRow =
    (rule) =>
    ({ admin, data, key }) =>
      kit.judgeFor(admin, (who, show, showCaller) =>
        rule(showCaller(authOf(who)), show(withKey(data, 'id', key))),
      );

  /** @type {typeof withRow} */
  const withoutRow =
    (rule) =>
    ({ admin }) =>
      rule(authOf(admin));

  /**
   * One of a block's guards, as a function of the caller and the block's id.
   * @param {import('./kit.js').Members} options
   * @param {string} name
   * @returns {{allows: Function, about: import('../library.js').About}}
   */
  const guard = (options, name) => {
    const written = options[name];
    const about = { name, keys: [name], text: written, isShared: true };
    if (typeof written === 'function') {
      kit.checkFunction(written, [name]);
      return { allows: written, about };
    }
    if (typeof written === 'boolean') {
      return { allows: () => written, about: { ...about, text: String(written) } };
    }
    if (written === 'owner') {
      return {
        allows: (/** @type {any} */ auth, /** @type {string} */ id) => auth?.id === id,
        about,
      };
    }
    if (name in options) {
      throw loadError(`\`${name}\` is not a guard`, "write (auth, id) => ..., or 'owner'", [name]);
    }
    return { allows: () => false, about: { name, text: 'false (not set)', isImplied: true } };
  };

  /**
   * What guards a table, given the pattern at which the tables are mounted.
   * @param {import('./kit.js').Members} options
   * @returns {(mount: (string | null)[]) => import('../library.js').Gates}
   */
  const block = (options) => {
    const [access, canCreate] = [guard(options, 'access'), guard(options, 'canCreate')];
    return (mount) => {
      const idAt = mount.lastIndexOf(null);
      const given = ['access', 'canCreate'].filter((name) => name in options);
      if (idAt < 0 && given.length > 0) {
        const hint = 'mount it under a wildcard, as in teams: { $id: edgebase(...) }';
        throw loadError(`\`${given[0]}\` guards a database block, and this is none`, hint, [
          given[0],
        ]);
      }
      if (idAt < 0) return {};
      const enter = defineRule(
        ({ admin, path }) => access.allows(authOf(admin), path[idAt]),
        access.about,
      );
      const found = defineRule(
        ({ admin, path, root }) =>
          !isEmpty(at(root, path.slice(0, mount.length))) ||
          canCreate.allows(authOf(admin), path[idAt]),
        canCreate.about,
      );
      const warnings = [
        ['access', 'nobody can use this database block'],
        ['canCreate', 'only the service key can make the first write in this database block'],
      ]
        .filter(([name]) => !given.includes(name))
        .map(([name, effect]) => ({
          message: `\`${name}\` is not set, so ${effect}`,
          hint: `pass ${name}: (auth, id) => ..., 'owner' or false in edgebase()'s second argument`,
        }));
      return { readGate: enter, writeGates: [enter, found], warnings };
    };
  };

  return (/** @type {unknown} */ tables, /** @type {unknown} */ settings = {}) => {
    const options = members(settings, [], ['release', 'access', 'canCreate']);
    if ('release' in options && typeof options.release !== 'boolean') {
      throw loadError('`release` is not a boolean', 'write true or false', ['release']);
    }
    const isLenient = options.release === false;
    const gates = block(options);
    /** @type {import('../library.js').Warning[]} */
    const warnings = [];
    if (isLenient) {
      warnings.push({
        message: '`release: false` allows anyone every operation that has no rule',
        hint: 'remove it before real users arrive',
        keys: ['release'],
      });
    }

    const collections = Object.entries(members(tables, [])).map(([table, written]) => {
      const misplaced = Object.keys(OPERATIONS).map((name) => [name, 'rules go inside `access`']);
      const known = ['access', ...Object.keys(UNUSED)];
      const config = members(written, [table], known, Object.fromEntries(misplaced));
      for (const [name, hint] of Object.entries(UNUSED).filter(([name]) => name in config)) {
        warnings.push({ message: `\`${table}.${name}\` has no effect`, hint, keys: [table, name] });
      }
      const keys = [table, 'access'];
      const hints = { create: 'did you mean `insert`?' };
      const access =
        'access' in config ? members(config.access, keys, Object.keys(OPERATIONS), hints) : {};
      /** @type {import('./kit.js').Members} */
      const rules = { onDeniedRead: 'reject' };
      for (const [name, as] of Object.entries(OPERATIONS)) {
        if (name in access) {
          if (name === 'insert' && access.insert?.length > 1) {
            warnings.push({
              message: `\`${table}.access.insert\` is given no row`,
              hint: 'check a new record with a validate rule',
              keys: [...keys, name],
            });
          }
          rules[as] = adapt(
            access[name],
            [...keys, name],
            name === 'insert' ? withoutRow : withRow,
          );
        } else if (isLenient) {
          rules[as] = constantRule(true, { name, text: 'true (release: false)', isImplied: true });
        }
      }
      return [kit.level(table, [table]), kit.defineCollection(rules, {}, { gates })];
    });
    return kit.defineAdapter(Object.fromEntries(collections), warnings);
  };
};
