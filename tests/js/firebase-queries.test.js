// Random writes and queries. The reference is the SDK itself, evaluating each query over all the data.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as sdk from 'firebase/database';
import { connect as connectNatively, seeded } from './clients.js';
import { connect, OPEN, rulesFile, watch } from './firebase.js';
import { Server } from './harness.js';

const { get, query, ref } = sdk;
const ROUNDS = process.env.LARCH_LONG_TESTS ? 60 : 3;
const MERGED = Symbol('merged');
const KEYS = ['a', 'b', 'c', 'B', '0', '1', '2', '10', '-1', '01', '2147483648', '\uffee', '😀'];
const PRIORITIES = [-1, 1, 2, 2.5, '', 'a', 'b'];
const SCALARS = [false, true, ...PRIORITIES];
const ORDERS = {
  $priority: [sdk.orderByPriority(), [null, ...PRIORITIES]],
  $key: [sdk.orderByKey(), KEYS],
  $value: [sdk.orderByValue(), [null, ...SCALARS]],
  x: [sdk.orderByChild('x'), [null, ...SCALARS]],
  'y/x': [sdk.orderByChild('y/x'), [null, ...SCALARS]],
};
const RULES = {
  'database.rules.json': rulesFile({ ...OPEN, list: { '.indexOn': ['x', 'y/x', '.value'] } }),
  'rules.js': 'module.exports = { read: true, write: true };',
};

function generator(seed) {
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const some = (keys, make) => Object.fromEntries(keys.filter(() => random() < 0.6).map((key) => [key, make()]));
  const node = (depth) => {
    const priority = random() < 0.25 ? { '.priority': pick(PRIORITIES) } : {};
    if (depth > 0 && random() < 0.7) return { ...some(['x', 'y'], () => node(depth - 1)), ...priority };
    return random() < 0.15 ? null : { '.value': pick(SCALARS), ...priority };
  };
  const path = () => [pick(KEYS), ...pick([[], [], ['x'], ['y'], ['y', 'x']])];
  const items = () => pick([some(KEYS, () => node(2)), some(KEYS, () => pick(SCALARS)), [node(1), node(1), node(1)]]);
  const plainItems = () => some(KEYS, () => pick([pick(SCALARS), { x: pick(SCALARS) }]));
  /** Resolves to MERGED if it wrote several items, each by its own path. */
  const write = (list, native, url) => pick([
    () => sdk.set(list, items()),
    pick([
      () => sdk.update(list.root, { list: items(), other: random() }),
      ((value) => () => sdk.runTransaction(list, () => value))(items()),
      () => fetch(`${url}/list.json`, { method: 'PUT', body: JSON.stringify(items()) }).then((reply) => reply.text()),
      () => native.set('list', plainItems()),
      () => native.update([], { list: plainItems(), other: random() }),
    ]),
    ...Array(3).fill(() => sdk.set(sdk.child(list, path().join('/')), node(1))),
    () => sdk.remove(sdk.child(list, path().join('/'))),
    () => sdk.setPriority(sdk.child(list, path().slice(0, pick([0, 1, 1, 2])).join('/') || '/'), pick([null, ...PRIORITIES])),
    ...Array(2).fill(() => sdk.update(list, Object.fromEntries(
      KEYS.filter(() => random() < 0.3).map((key) => [key + pick(['', '/x', '/y/x']), node(1)]),
    )).then(() => MERGED)),
    () => native.set(['list', ...path()], pick([{}, [], [1, null, {}], { 'a.b': 1 }, { 'a.b': 1, x: 2 }, null])),
    () => native.set(['list', pick(['a.b', '$', 'x#'])], pick([1, { x: 1 }, null])),
  ])();
  const spec = () => {
    const order = pick(Object.keys(ORDERS));
    const bounds = pick([[], ['equalTo'], ...['startAt', 'startAfter', null].flatMap((start) =>
      ['endAt', 'endBefore', null].map((end) => [start, end].filter(Boolean)))]);
    const key = () => (order !== '$key' && random() < 0.3 ? [pick(KEYS)] : []);
    const parts = bounds.map((name) => [name, pick(ORDERS[order][1]), ...key()]);
    // Where no child has a priority, the SDK counts back from such an end by its key alone.
    const misleadsSdk = order === '$priority' && parts.some(([name, value]) => name.startsWith('end') && value !== null);
    const limits = misleadsSdk ? ['limitToFirst'] : ['limitToFirst', 'limitToLast'];
    if (parts.length === 0 || random() < 0.6) parts.push([pick(limits), pick([1, 2, 3])]);
    return { order, parts };
  };
  return { write, spec, pick };
}

/** A query that the SDK keeps up by itself has that fault with a child's value too. */
function misleadsCoveredSdk({ order, parts }) {
  return !order.startsWith('$') && parts.at(-1)[0] === 'limitToLast' && parts.some(([name, value]) => /^(end|equal)/.test(name) && value !== null);
}

function build(client, { order, parts }) {
  return query(ref(client, 'list'), ORDERS[order][0], ...parts.map(([name, ...values]) => sdk[name](...values)));
}

function children(snapshot) {
  const found = [];
  snapshot.forEach((child) => void found.push([child.key, child.exportVal()]));
  return found;
}

/** A client that listens to all the data answers at once, from its cache. */
function evaluate(client, spec) {
  const seen = watch(build(client, spec));
  seen.stop();
  return children(seen.snapshot);
}

/** Unlike the SDK, this does not filter the server's answer again. */
async function keysByRest(server, { order, parts }) {
  const json = (values) => JSON.stringify(values).slice(1, -1);
  const search = new URLSearchParams([['orderBy', order], ...parts].map(([name, ...values]) => [name, json(values)]));
  const found = await (await fetch(`${server.url}/list.json?${search}`)).json();
  return Object.keys(found ?? {}).filter((key) => found[key] !== null).sort();
}

for (const [rulesName, rules] of Object.entries(RULES)) {
  test(`listens, gets and REST agree with the SDK's own evaluation under ${rulesName}`, async (t) => {
    t.mock.method(console, 'warn', () => {});
    const server = await Server.start(t, { rules, rulesName });
    const [writer, whole, fed, asker, ...covered] = Array.from({ length: 6 }, () => connect(t, server));
    const native = connectNatively(t, server.url);
    const all = watch(ref(whole, 'list'));
    // These clients answer their queries from a plain listen, so the server never hears of them.
    watch(ref(covered[0], 'list'));
    watch(ref(covered[1]));
    // A write makes a round trip even where a get would be answered from the cache.
    const settle = () => Promise.all([whole, fed, ...covered].map((client) => sdk.remove(ref(client, 'unwatched'))));
    await settle();
    let found = 0;
    for (let seed = 1; seed <= ROUNDS; seed++) {
      const { write, spec, pick } = generator(seed * 7919);
      const views = Array.from({ length: 25 }, spec).map((spec) => ({ spec, live: watch(build(fed, spec)) }));
      // Pushes for these reach the queries of the same client too.
      const items = [pick(KEYS), pick(KEYS)].map((key) => ({ key, live: watch(ref(fed, `list/${key}`)) }));
      const sound = views.filter(({ spec }) => !misleadsCoveredSdk(spec));
      const cover = () => sound.map(({ spec }, place) => ({ spec, live: watch(build(covered[place % 2], spec)) }));
      let unheard = cover();
      for (let step = 0; step < 40; step++) {
        const written = await write(ref(writer, 'list'), native, server.url);
        await settle();
        // The SDK can misapply such an update to them, as docs/firebase.md says.
        if (written === MERGED) {
          unheard.forEach(({ live }) => live.stop());
          unheard = cover();
        }
        const stored = await get(ref(asker, 'list'));
        const where = (spec) => `seed ${seed}, step ${step}: ${JSON.stringify(spec)} of ${JSON.stringify(stored.exportVal())}`;
        assert.deepEqual(all.snapshot.exportVal(), stored.exportVal(), where('all'));
        for (const { key, live } of items) assert.deepEqual(live.snapshot.exportVal(), stored.child(key).exportVal(), where(key));
        for (const { spec, live } of [...views, ...unheard]) assert.deepEqual(children(live.snapshot), evaluate(whole, spec), where(spec));
        const { spec } = pick(views);
        const wanted = evaluate(whole, spec);
        found += wanted.length;
        assert.deepEqual(children(await get(build(asker, spec))), wanted, where(spec));
        assert.deepEqual(await keysByRest(server, spec), wanted.map(([key]) => key).sort(), where(spec));
      }
      [...views, ...unheard, ...items].forEach(({ live }) => live.stop());
      // This commits only if the server's hash is that of what the pushes built.
      assert.ok((await sdk.runTransaction(ref(whole, 'list'), (list) => list)).committed);
    }
    assert.ok(found > ROUNDS * 10, 'the queries select something');
  });
}
