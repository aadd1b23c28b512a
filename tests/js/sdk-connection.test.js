// The SDK when the network or the server fails.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { increment } from '../../sdk/src/index.js';
import { byteRelay, connect, messageRelay, OPEN_RULES, seeded, until } from './clients.js';
import { Server } from './harness.js';

const start = (t) => Server.start(t, { rules: OPEN_RULES });
const range = (length) => Array.from({ length }, (_, index) => index);

test('200 increments total 200 with the socket cut at random and the server killed', async (t) => {
  const server = await start(t);
  const relay = await byteRelay(t, server);
  const random = seeded(1);
  const db = connect(t, relay.url);
  const seen = [];
  db.getSub('count', (count) => seen.push(count));
  const writes = [];
  for (const round of range(10)) {
    // One cut in each round, in either direction, at any byte.
    let chunks = 1 + Math.floor(random() * 2);
    await db.get('count');
    relay.keep = (chunk) => (--chunks === 0 ? Math.floor(random() * (chunk.length + 1)) : undefined);
    writes.push(...range(20).map(() => db.set('count', increment())));
    if (round % 5 === 2) await writes.at(-20).then(() => server.restart());
    await Promise.all(writes);
  }
  assert.equal(relay.cuts, 10);
  assert.equal(await db.get('count'), 200);
  assert.equal(seen.at(-1), 200);
  assert.ok(seen.every((count, index) => index === 0 || count > seen[index - 1]));
});

test('a push whose reply is lost gives its one key, across a restart', async (t) => {
  const server = await start(t);
  const relay = await byteRelay(t, server);
  const db = connect(t, relay.url);
  relay.keep = (chunk) => (chunk.includes('"action":"push","status"') ? Number(!(relay.isDown = true)) : undefined);
  const pushed = db.push('list', 'once');
  await until(() => relay.cuts === 1);
  await server.restart();
  Object.assign(relay, { keep: () => undefined, isDown: false });
  assert.deepEqual({ [await pushed]: 'once' }, await db.get('list'));
});

test('writes queued offline apply in order, at most 1000 unanswered', async (t) => {
  const relay = await messageRelay(t, await start(t));
  const db = connect(t, relay.url);
  await Promise.all(range(1600).map((n) => db.set('n', n + 1, { expect: n || null })));
  assert.equal(Math.max(...relay.requests.map(({ once }) => (once ? once.seq - once.answered : 0))), 1000);
});

test('a restored subscription hears only what it missed', async (t) => {
  const server = await start(t);
  const relay = await byteRelay(t, server);
  const [db, other] = [connect(t, relay.url), connect(t, server.url)];
  await db.set('t', { kept: [1], changed: { n: 1 }, gone: 1 });
  const [changes, kept, statuses] = [[], [], []];
  db.onStatus((status) => statuses.push(status));
  db.getSubChanged('t', (change) => changes.push(change));
  db.getSub('t/kept', (value) => kept.push(value));
  await db.get('t');
  relay.goDown();
  await other.update('t', { changed: { n: 2 }, gone: null });
  await until(() => db.status === 'offline');
  relay.isDown = false;
  await db.get('t');
  assert.deepEqual(changes.slice(1), [[{ path: ['changed', 'n'], data: 2 }, { path: ['gone'], data: null }]]);
  assert.deepEqual([kept, statuses], [[[1]], ['online', 'offline', 'online']]);
});

test('presence survives a half-open socket whose end the server sees late', async (t) => {
  const server = await start(t);
  const relay = await byteRelay(t, server);
  const [db, watcher] = [connect(t, relay.url, { heartbeat: 400 }), connect(t, server.url)];
  const here = async () => Object.keys((await watcher.get('here')) ?? {});
  const stop = db.presence('here', 'alice');
  await db.onDisconnect([{ action: 'set', path: 'ends', data: increment() }]);
  await until(async () => (await here()).length === 1);
  const [first] = await here();
  relay.freezeAll();
  await until(async () => (await here()).some((key) => key !== first));
  const ends = await watcher.get('ends');
  relay.cutFrozen();
  await until(async () => (await watcher.get('ends')) > ends && (await here()).length === 1);
  assert.notEqual((await here())[0], first);
  stop();
  await until(async () => (await here()).length === 0);
});

test('disconnect writes and their cancellations are registered again', async (t) => {
  const server = await start(t);
  const [db, watcher] = [connect(t, server.url), connect(t, server.url)];
  db.onDisconnect([{ action: 'update', path: 'left', data: { a: 1, b: 2 } }, { action: 'set', path: 'c', data: 3 }]);
  db.cancelDisconnect('left/b');
  await db.cancelDisconnect('c');
  await server.restart();
  assert.deepEqual(await db.get([]), { left: { a: 1 } });
  await db.set([], {});
  await db.close();
  await until(() => watcher.get('left'));
  assert.deepEqual(await watcher.get([]), { left: { a: 1 } });
});

/** Has the relay refuse writes while `isRefusing()`, as a node with no leader does. */
function refuseWrites(relay, isRefusing) {
  const refused = new WeakSet();
  relay.edit = (request) =>
    request.once && isRefusing() && refused.add(request) ? { requestId: request.requestId, action: 'get', path: [] } : request;
  relay.editReply = (reply, request) =>
    refused.has(request) ? { ...reply, status: 'Failed', code: 'unavailable', message: 'no leader' } : reply;
}

test('writes that a node cannot take are retried in order, and reads wait for them', async (t) => {
  const server = await start(t);
  const [stuck, slow] = [await messageRelay(t, server), await messageRelay(t, server)];
  let refusals = 2;
  refuseWrites(stuck, () => true);
  refuseWrites(slow, () => refusals-- > 0);
  const db = connect(t, [stuck.url, slow.url]);
  const writes = range(20).map((n) => db.set('n', n + 1, { expect: n || null }));
  assert.equal(await db.get('n'), 20);
  await Promise.all(writes);
  assert.ok(stuck.requests.length > 20 && refusals < 0);
});

test('outcome_unknown is asked again, and applies once', async (t) => {
  const relay = await messageRelay(t, await start(t));
  let doubts = 2;
  relay.editReply = (reply, { once }) => (once && doubts-- > 0 ? { ...reply, status: 'Failed', code: 'outcome_unknown' } : reply);
  const db = connect(t, relay.url);
  await db.set('n', increment());
  assert.equal(await db.get('n'), 1);
  assert.deepEqual(relay.requests.filter(({ once }) => once).map(({ once }) => once.since), [undefined, 0, 0]);
});

test('retries end at the timeout, and the code says whether the write may have applied', async (t) => {
  const server = await start(t);
  const [leaderless, relay] = [await messageRelay(t, server), await byteRelay(t, server)];
  refuseWrites(leaderless, () => true);
  await assert.rejects(connect(t, leaderless.url, { timeout: 300 }).set('a', 1), { code: 'unavailable' });

  const db = connect(t, relay.url, { timeout: 300 });
  await until(() => db.status === 'online');
  const sent = db.set('a', 1);
  relay.goDown();
  await assert.rejects(sent, { code: 'outcome_unknown' });
  await assert.rejects(db.set('b', 1), { code: 'unavailable' });
  relay.isDown = false;
  await until(() => db.status === 'online');
  assert.equal(await db.get('b'), null);
});

test('a write that may have applied stays outcome_unknown when its retries get unavailable', async (t) => {
  const relay = await messageRelay(t, await start(t));
  const cable = await byteRelay(t, { port: Number(new URL(relay.url).port) });
  for (const first of ['outcome_unknown', 'unanswered']) {
    let attempts = 0;
    relay.editReply = (reply, { once }) => {
      if (!once) return reply;
      if (++attempts === 1 && first === 'unanswered') cable.cutAll();
      return { ...reply, status: 'Failed', code: attempts === 1 && first !== 'unanswered' ? first : 'unavailable' };
    };
    // A busy machine may reach the timeout before the retry.
    for (let timeout = 500; attempts < 2; timeout *= 2) {
      attempts = 0;
      const db = connect(t, cable.url, { timeout });
      await until(() => db.status === 'online');
      await assert.rejects(db.set('n', 1), { code: 'outcome_unknown' }, first);
    }
  }
});

test('close finishes earlier transactions, takes no new calls, and does not wait while offline', async (t) => {
  const server = await start(t);
  const db = connect(t, server.url);
  const transactions = range(3).map(() => db.transaction('n', (n) => n + 1));
  const closed = db.close();
  const late = [db.set('late', 1), db.transaction('late', () => 1), db.onDisconnect([{ action: 'remove', path: 'n' }]), db.logout()];
  await Promise.all(late.map((call) => assert.rejects(call, { code: 'closed' })));
  await closed;
  assert.deepEqual([await Promise.all(transactions), await connect(t, server.url).get([])], [[1, 2, 3], { n: 3 }]);

  const relay = await byteRelay(t, server);
  relay.goDown();
  const offline = connect(t, relay.url, { timeout: Infinity });
  await Promise.all([assert.rejects(offline.transaction('n', () => 0), { code: 'closed' }), offline.close()]);
});

test('a request too large for a proxy is refused, not sent for ever', async (t) => {
  const relay = await messageRelay(t, await start(t), { maxPayload: 1000 });
  const db = connect(t, relay.url);
  const [large, small] = [db.set('a', 'x'.repeat(2000)), db.set('b', 1)];
  await assert.rejects(large, { code: 'too_large' });
  await small;
});

test('a node that is behind is passed over, but a lone restored server is not', async (t) => {
  const [ahead, behind] = [await start(t), await start(t)];
  const [relay, lagging] = [await byteRelay(t, ahead), await messageRelay(t, behind)];
  const target = { port: ahead.port };
  const moving = await byteRelay(t, target);
  const [clustered, lone] = [connect(t, [relay.url, lagging.url]), connect(t, moving.url)];
  await clustered.set('n', 1);
  const seen = [];
  lone.getSub('n', (n) => seen.push(n));
  await until(() => seen.length === 1);

  relay.goDown();
  await until(() => lagging.requests.length > 0);
  target.port = behind.port;
  moving.cutAll();
  const read = clustered.get('n');
  await until(() => seen.length === 2);
  assert.deepEqual(seen, [1, null]);
  assert.ok(lagging.requests.every(({ action }) => action === 'auth'));
  relay.isDown = false;
  assert.equal(await read, 1);
});
