// The arguments of `createClient`, checked and with their defaults.
import { guarded, LarchError } from './error.js';
import { checkMembers } from './requests.js';

/**
 * @typedef {object} Options
 * @property {import('./login.js').TokenSource} [token] A JWT, the service key, or a function that
 *   gives a current token whenever one is needed. By default, the saved login.
 * @property {import('./tokens.js').TokenStorage | null} [storage] Where a login is saved.
 *   In a browser, `localStorage` by default.
 * @property {number} [timeout] Milliseconds that a request waits for a server that can take it.
 *   60,000 by default; `Infinity` waits for ever.
 * @property {number} [heartbeat] Milliseconds between checks for silence. 10,000 by default.
 * @property {(error: unknown) => void} [onError] Gets the errors that have nowhere else to go.
 *   By default, `console.error`.
 */

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/**
 * The HTTP address that `/ws` and `/auth` are under.
 * @param {unknown} given
 */
function baseOf(given) {
  const text = String(given).replace(/^ws/, 'http');
  if (!/^https?:\/\/[^/]/.test(text)) {
    throw new LarchError('bad_request', "createClient needs the server's URL, such as http://127.0.0.1:7420");
  }
  const { origin, pathname } = new URL(text);
  return origin + pathname.replace(/(\/ws)?\/?$/, '');
}

/**
 * @param {unknown} url
 * @param {Options} options
 */
export function settingsOf(url, options) {
  checkMembers(options, ['token', 'storage', 'timeout', 'heartbeat', 'onError'], 'the options of createClient');
  const { token, storage, timeout = 60_000, heartbeat = 10_000, onError = console.error } = options;
  const isToken = token === null || typeof token === 'function' || (typeof token === 'string' && token);
  // An unset environment variable must not quietly make the client anonymous.
  if ('token' in options && !isToken) throw new LarchError('bad_request', '`token` must be a token, a function or null');
  if (!(timeout > 0 && heartbeat > 0 && heartbeat <= LONGEST_TIMER_MS)) {
    throw new LarchError('bad_request', '`timeout` and `heartbeat` are milliseconds, above 0');
  }
  const urls = [...new Set((Array.isArray(url) && url.length > 0 ? url : [url]).map(baseOf))];
  return { urls, token, storage, timeout, heartbeat, report: guarded(onError, console.error) };
}
