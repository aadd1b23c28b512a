// Firebase clients for the tests, all pointed at a server on loopback.
import { deleteApp, initializeApp } from 'firebase/app';
import { connectDatabaseEmulator, getDatabase, onValue } from 'firebase/database';
import { Server } from './harness.js';

export const OPEN = { '.read': true, '.write': true };

let apps = 0;

export function rulesFile(rules) {
  return JSON.stringify({ rules });
}

export function start(t, rules = OPEN, flags = []) {
  return Server.start(t, { rules: rulesFile(rules), rulesName: 'database.rules.json', flags });
}

/** A client with a connection of its own. It presents `token` as it would an ID token. */
export function connect(t, server, token) {
  const app = initializeApp({ databaseURL: `${server.url}?ns=test` }, `app${apps++}`);
  t.after(() => deleteApp(app));
  const database = getDatabase(app);
  if (token) connectDatabaseEmulator(database, '127.0.0.1', server.port, { mockUserToken: token });
  return database;
}

/** Records what a listener is told. */
export function watch(target) {
  const seen = { values: [], snapshot: undefined, error: undefined };
  seen.stop = onValue(
    target,
    (snapshot) => seen.values.push((seen.snapshot = snapshot).val()),
    (error) => (seen.error = error),
  );
  return seen;
}
