// Tokens as the client handles them: asked for over HTTP, kept between page loads, and looked into
// for whose they are and when to replace them. Only the server verifies one.
import { failureOf, LarchError } from './error.js';
import { checkJson } from './requests.js';

/** @typedef {{ getItem(key: string): string | null, setItem(key: string, value: string): void, removeItem(key: string): void }} TokenStorage */

const HTTP_TIMEOUT_MS = 30_000;
const DAY_MS = 86_400_000;

/**
 * @param {string | null} token
 * @returns {{ iss?: string, sub?: string, iat?: number, exp?: number }}
 */
function payloadOf(token) {
  try {
    return JSON.parse(atob(String(token).split('.')[1].replaceAll('-', '+').replaceAll('_', '/'))) ?? {};
  } catch {
    return {};
  }
}

/**
 * The same for any two tokens of one user.
 * @param {string | null} token
 */
export function ownerOf(token) {
  const { iss, sub } = payloadOf(token);
  return sub === undefined ? token : JSON.stringify([iss, sub]);
}

/**
 * How long until the token is halfway through its life; undefined if it never expires. The bounds
 * keep a wrong clock, or a source that has nothing newer yet, from causing a storm of renewals.
 * @param {string | null} token
 * @param {boolean} hasJustTried
 */
export function renewalDelayMs(token, hasJustTried) {
  const { exp, iat = Date.now() / 1000 } = payloadOf(token);
  if (typeof exp !== 'number') return undefined;
  const lifeMs = Math.max((exp - iat) * 1000, 1000);
  const soonestMs = hasJustTried ? Math.min(lifeMs / 8, 30_000) : 0;
  return Math.min(Math.max(exp * 1000 - lifeMs / 2 - Date.now(), soonestMs), lifeMs / 2, DAY_MS);
}

/**
 * Posts to an account route of the first server that can take it.
 * @param {string[]} urls
 * @param {string} route
 * @param {object} body
 * @param {string | null} bearer
 * @returns {Promise<{ token: string }>}
 */
export async function post(urls, route, body, bearer) {
  const headers = { 'content-type': 'application/json', ...(bearer && { authorization: `Bearer ${bearer}` }) };
  checkJson(body);
  let error;
  for (const url of [...urls]) {
    let reply;
    try {
      const signal = AbortSignal.timeout(HTTP_TIMEOUT_MS);
      const response = await fetch(`${url}/auth/${route}`, { method: 'POST', headers, body: JSON.stringify(body), signal });
      reply = await response.json();
    } catch (cause) {
      error = new LarchError('unavailable', `${route}: no answer from a Larch server at ${url}`, { cause });
      continue;
    }
    if (reply.status === 'Success') return reply.data;
    error = failureOf(reply);
    if (error.code !== 'unavailable') break;
  }
  throw error;
}

/** A login kept in storage. Storage that is blocked or full only means that it is not kept. */
export class SavedToken {
  #key;
  #storage;

  /**
   * @param {string} url
   * @param {TokenStorage | null | undefined} storage
   */
  constructor(url, storage) {
    this.#key = `larch:${url}`;
    this.#storage = () => (storage === undefined && globalThis.document ? localStorage : storage);
  }

  read() {
    try {
      return this.#storage()?.getItem(this.#key) ?? null;
    } catch {
      return null;
    }
  }

  /** @param {string | null} token */
  write(token) {
    try {
      if (token === null) this.#storage()?.removeItem(this.#key);
      else this.#storage()?.setItem(this.#key, token);
    } catch {
      // The login lasts as long as the page.
    }
  }
}
