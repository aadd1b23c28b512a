// What a rules file finds in its worker. It runs before the file does, and whatever runs later
// uses only built-ins taken here, since the file may replace them.

/**
 * @typedef {object} Host
 * @property {symbol} internal Marks a function as a rule of the library's own.
 * @property {string} collectionMark The description of the symbol that holds a collection.
 * @property {((text: string) => void) | undefined} log Absent when nobody would see the text.
 *
 * @typedef {boolean | string | ((variables: any) => unknown)} Rule
 *
 * @typedef {string[]} Keys The keys that lead to something in the argument of the library
 *   function that the file called. They give a rule, a warning or an error its line.
 *
 * @typedef {object} Extras What only the library can put on a collection.
 * @property {Rule} [readGate]
 * @property {Rule} [nameGuard]
 * @property {string} [only]
 * @property {boolean} [unnamedOnly]
 * @property {boolean} [absentWhenDenied]
 * @property {{message: string, hint?: string, keys?: Keys}[]} [warnings]
 */

(/** @param {Host} host */ (host) => {
  'use strict';
  const { Error, String, Symbol, TypeError } = globalThis;
  const { hasOwn } = Object;
  const { apply } = Reflect;
  const { stringify } = JSON;
  const isStored = Function.prototype.call.bind(Object.prototype.propertyIsEnumerable);

  /**
   * The collection sits under a symbol of its own: a spread keeps it, and a second one spread
   * into the same object cannot replace it unnoticed.
   * @param {unknown} rules As `collection` takes them. The loader checks them.
   * @param {object} [pathRules]
   * @param {Extras} [extras]
   */
  const defineCollection = (rules, pathRules, extras = {}) => ({
    ...pathRules,
    [Symbol(host.collectionMark)]: { __proto__: null, ...extras, rules },
  });

  /**
   * Makes `run` a rule of the library's own. Its argument also has `path` and `touchedFields`
   * (null when the record is replaced). Destructure it: only the variables named are built.
   * @param {(variables: any) => unknown} run
   * @param {{name?: string, text?: string, keys?: Keys}} about How traces show the rule.
   */
  const defineRule = (run, about) => Object.assign(run, { [host.internal]: about });

  /**
   * An error to throw while the file loads.
   * @param {string} message
   * @param {string} [hint]
   * @param {Keys} [keys]
   */
  const loadError = (message, hint, keys) => {
    const error = new Error(message);
    return Object.assign(error, { [host.internal]: { hint, keys } });
  };

  const larchdb = {
    /**
     * @param {unknown} rules
     * @param {unknown} [pathRules]
     * @param {unknown[]} rest
     */
    collection(rules, pathRules = {}, ...rest) {
      const isObject = typeof pathRules === 'object' && pathRules !== null;
      if (!isObject || Array.isArray(pathRules) || rest.length > 0) {
        throw loadError(
          'collection() takes record rules and, optionally, an object of path rules',
          'write collection({ read: ... }, { $id: { validate: ... } })',
        );
      }
      return defineCollection(rules, pathRules);
    },
  };

  /** @param {unknown} name */
  const require = (name) => {
    if (name === 'larchdb') return larchdb;
    throw loadError(`cannot require '${String(name)}'`, "a rules file can only use 'larchdb'");
  };

  /** @param {unknown} value */
  const show = (value) => {
    try {
      const isData = typeof value === 'object' && !(value instanceof Error);
      return isData ? stringify(value) : String(value);
    } catch {
      return '[unprintable]';
    }
  };

  /** @param {unknown[]} values */
  const log = (...values) => {
    if (!host.log) return;
    let text = '';
    for (let i = 0; i < values.length; i++) text += (i > 0 ? ' ' : '') + show(values[i]);
    host.log(text);
  };

  // What string rules are rewritten to call; see expression.rs.
  const operators = {
    /** @type {(target: any, key: any) => unknown} */
    at(target, key) {
      if (target === null || target === undefined) {
        throw new TypeError(`cannot read a member of ${target}`);
      }
      if (key === null || key === undefined) return undefined;
      return isStored(target, key) && typeof target === 'object' ? target[key] : undefined;
    },
    /** @type {(a: unknown, b: unknown, strict: boolean, needsA: boolean, needsB: boolean) => boolean} */
    same(a, b, strict, needsA, needsB) {
      if ((needsA && a === undefined) || (needsB && b === undefined)) return false;
      return strict ? a === b : a == b;
    },
    has: hasOwn,
    apply,
  };

  return {
    larchdb,
    require,
    console: { log, debug: log, info: log, warn: log, error: log, trace: log, dir: log },
    operators,
    /** @param {() => void} work */
    frame(work) {
      work();
    },
    internals: { defineCollection, defineRule, loadError },
  };
});
