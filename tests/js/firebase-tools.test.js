// firebase-admin and the rules testing library, against `--emulator`.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertFails, assertSucceeds, initializeTestEnvironment } from '@firebase/rules-unit-testing';
import { deleteApp, initializeApp } from 'firebase-admin/app';
import { getDatabase, ServerValue } from 'firebase-admin/database';
import { rulesFile, start } from './firebase.js';
import { SERVICE_KEY } from './harness.js';

const OWN_DATA = { users: { $uid: { '.read': "auth.uid == $uid || auth.token.role == 'staff'", '.write': 'auth.uid == $uid' } } };

let apps = 0;

function admin(t, server, options = {}) {
  // Without a credential, the library looks for one on the network.
  const credential = { getAccessToken: async () => ({ access_token: SERVICE_KEY, expires_in: 3600 }) };
  process.env.FIREBASE_DATABASE_EMULATOR_HOST = `127.0.0.1:${server.port}`;
  const app = initializeApp({ credential, databaseURL: `${server.url}?ns=test`, ...options }, `admin${apps++}`);
  t.after(() => deleteApp(app));
  return getDatabase(app);
}

test('firebase-admin bypasses the rules, unless it overrides auth', async (t) => {
  t.mock.method(console, 'warn', () => {});
  const server = await start(t, OWN_DATA, ['--emulator']);
  const root = admin(t, server).ref();
  await root.update({ 'users/kim/age': 30, 'users/lee/age': ServerValue.increment(40) });
  await root.child('users/kim/age').transaction((age) => age + 1);
  assert.deepEqual((await root.child('users').orderByKey().limitToFirst(1).get()).val(), { kim: { age: 31 } });

  const kim = admin(t, server, { databaseAuthVariableOverride: { uid: 'kim' } });
  await kim.ref('users/kim/age').set(32);
  await assert.rejects(kim.ref('users/lee').once('value'), /permission_denied/);
  const nobody = admin(t, server, { databaseAuthVariableOverride: null });
  await assert.rejects(nobody.ref('users/kim').once('value'), /permission_denied/);
});

test('firebase-admin reads and replaces the rules', async (t) => {
  const database = admin(t, await start(t, OWN_DATA, ['--emulator']));
  assert.deepEqual(await database.getRulesJSON(), { rules: OWN_DATA });
  const source = '{ "rules": { /* all */ ".read": true, } }';
  await database.setRules(source);
  assert.equal(await database.getRules(), source);
  await assert.rejects(database.setRules('{"rules": {".read": "nope"}}'), /nope|unknown/);
});

test('the rules testing library needs no other emulator', async (t) => {
  t.mock.method(console, 'warn', () => {});
  const server = await start(t, { '.read': false }, ['--emulator']);
  const database = { host: '127.0.0.1', port: server.port, rules: rulesFile(OWN_DATA) };
  const environment = await initializeTestEnvironment({ projectId: 'demo-larch', database });
  t.after(() => environment.cleanup());
  await environment.withSecurityRulesDisabled((context) => context.database().ref('users/lee').set('seeded'));
  const as = (uid, claims) => environment.authenticatedContext(uid, claims).database();
  await assertSucceeds(as('kim').ref('users/kim').set(1));
  await assertFails(as('kim').ref('users/lee').set(1));
  await assertFails(as('kim').ref('users/lee').get());
  await assertFails(environment.unauthenticatedContext().database().ref('users/lee').once('value'));
  assert.equal((await as('sam', { role: 'staff' }).ref('users/lee').get()).val(), 'seeded');
  await environment.clearDatabase();
  assert.equal((await as('lee').ref('users/lee').get()).val(), null);
});
