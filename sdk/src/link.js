// Keeps one signed-in WebSocket open: reconnects, rotates through the servers, notices silence.
// Nothing but `auth` is sent on a socket until the server has said who the caller is.
import { failureOf } from './error.js';
import { backoffMs, Watched } from './support.js';

/** @typedef {'connecting' | 'online' | 'offline' | 'closed'} Status */
/** @typedef {WebSocket & { terminate?: () => void }} Socket */
/**
 * @typedef {object} Hooks
 * @property {(isWanted: () => boolean) => Promise<string | null>} token
 * @property {(caller: any, isNewSocket: boolean) => void} accepted
 * @property {(error: import('./error.js').LarchError) => void} refused The link rests until `wake`.
 * @property {(message: any) => void} received
 * @property {(closeCode?: number) => void} lost
 * @property {import('./error.js').Report} report
 */

/** Servers that all stay behind the last rev seen for this long were restored or wiped. */
const BEHIND_MS = 3000;
/** A connection that lasted this long starts the backoff afresh, even if it was idle. */
const STABLE_MS = 1000;
const CLOSE_MS = 2000;
const MESSAGE_BYTES = 512 * 1024 * 1024;
/** Ends no subscription, since ids start at 1. Browsers cannot send a WebSocket ping. */
export const PING = { action: 'unsubscribe', subscription: 0 };

/** @returns {Promise<(url: string) => Socket>} */
async function socketOpener() {
  if (!globalThis.process?.versions?.node) return (url) => new WebSocket(url);
  // Also where Node has a WebSocket of its own, which cannot let go of a peer that is silent.
  const { default: NodeSocket } = await import('ws');
  return (url) => /** @type {any} */ (new NodeSocket(url, { maxPayload: MESSAGE_BYTES }));
}

export class Link {
  /** The highest rev seen. */
  rev = 0;
  /** Requests may be sent. */
  isReady = false;
  #hooks;
  #heartbeatMs;
  /** @type {Socket | undefined} */
  #socket;
  /** Rises whenever a socket, or the attempt to open one, is given up. */
  #attempt = 0;
  #failures = 0;
  #onlineSince = Infinity;
  #isResting = false;
  #silentBeats = 0;
  #unsentBytes = 0;
  /** @type {{ since: number, urls: Set<string> } | undefined} */
  #behind;
  /** The heartbeat, or the pause before the next attempt. @type {ReturnType<typeof setTimeout> | undefined} */
  #timer;

  /**
   * @param {string[]} urls The first is the one in use.
   * @param {number} heartbeatMs
   * @param {Hooks} hooks
   */
  constructor(urls, heartbeatMs, hooks) {
    this.urls = urls;
    this.#heartbeatMs = heartbeatMs;
    this.#hooks = hooks;
    /** @type {Watched<Status>} */
    this.status = new Watched(/** @type {Status} */ ('connecting'), hooks.report);
  }

  /** @param {string} text */
  send(text) {
    this.#socket?.send(text);
  }

  /**
   * Sends a request whose reply is of no interest, if there is a connection.
   * @param {object} frame
   */
  notify(frame) {
    if (this.status.value === 'online') this.send(JSON.stringify({ requestId: 0, ...frame }));
  }

  /**
   * Signs in again as the same user, keeping the connection if there is one.
   * @param {string | null} token
   */
  renew(token) {
    if (this.isReady) this.#signIn(token);
    else this.restart();
  }

  /** The server answered something that the user asked, so the backoff starts afresh. */
  noteProgress() {
    this.#failures = 0;
  }

  wake() {
    if (this.#isResting) this.restart();
  }

  restart() {
    if (this.status.value === 'closed') return;
    this.#release('connecting');
    this.#connect();
  }

  /**
   * Gives up on this server for now, and tries the next after a pause.
   * @param {number} [closeCode]
   */
  moveOn(closeCode) {
    if (Date.now() - this.#onlineSince > STABLE_MS) this.#failures = 0;
    this.#release('offline', closeCode)?.terminate?.();
    this.urls.push(...this.urls.splice(0, 1));
    const rounds = Math.floor(this.#failures++ / this.urls.length);
    this.#timer = setTimeout(() => this.#connect(), backoffMs(rounds));
  }

  /**
   * Ends the connection, and waits briefly for the server to see that.
   * @param {'connecting' | 'closed'} status
   */
  async hangUp(status) {
    const socket = this.#release(status);
    if (!socket || socket.readyState === socket.CLOSED) return;
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, CLOSE_MS);
      socket.onclose = () => resolve(clearTimeout(timer));
    });
    socket.terminate?.();
  }

  /**
   * @param {Status} status
   * @param {number} [closeCode]
   */
  #release(status, closeCode) {
    const socket = this.#socket;
    clearTimeout(this.#timer);
    this.#attempt++;
    this.#socket = undefined;
    this.#onlineSince = Infinity;
    this.isReady = this.#isResting = false;
    if (socket) {
      socket.onopen = socket.onmessage = socket.onclose = null;
      socket.close();
    }
    this.status.set(status);
    this.#hooks.lost(closeCode);
    return socket;
  }

  async #connect() {
    const attempt = this.#attempt;
    const isWanted = () => attempt === this.#attempt;
    this.#silentBeats = 0;
    this.#timer = setTimeout(() => this.#beat(), this.#heartbeatMs);
    try {
      const [open, token] = await Promise.all([socketOpener(), this.#hooks.token(isWanted)]);
      if (!isWanted()) return;
      const socket = (this.#socket = open(`${this.urls[0].replace(/^http/, 'ws')}/ws`));
      socket.onopen = () => this.#signIn(token);
      socket.onmessage = ({ data }) => this.#receive(data);
      socket.onclose = ({ code }) => this.moveOn(code);
      // A close follows every error. Without a listener, Node would throw it.
      socket.onerror = () => {};
    } catch (error) {
      if (!isWanted()) return;
      this.moveOn();
      this.#hooks.report(error);
    }
  }

  #beat() {
    // The reply to a long upload cannot come before its last byte has gone.
    const unsentBytes = this.#socket?.bufferedAmount ?? 0;
    if (unsentBytes < this.#unsentBytes) this.#silentBeats = 0;
    this.#unsentBytes = unsentBytes;
    this.#silentBeats++;
    if (this.#silentBeats > (this.status.value === 'online' ? 3 : 1)) return this.moveOn();
    if (this.#silentBeats === 2) this.notify(PING);
    this.#timer = setTimeout(() => this.#beat(), this.#heartbeatMs);
  }

  /** @param {string | null} token */
  #signIn(token) {
    this.isReady = false;
    this.send(JSON.stringify({ requestId: 0, action: 'auth', token }));
  }

  /** @param {string} text */
  #receive(text) {
    this.#silentBeats = 0;
    let message;
    try {
      message = JSON.parse(text);
    } catch (error) {
      this.moveOn();
      return this.#hooks.report(error);
    }
    if (message.action === 'auth') return this.#finishSignIn(message);
    // What follows on this socket is judged as anonymous, so it is all asked again on another.
    if (message.event === 'expired') return this.moveOn();
    this.rev = Math.max(this.rev, message.rev ?? 0);
    this.#hooks.received(message);
  }

  /** @param {any} reply */
  #finishSignIn(reply) {
    if (reply.status !== 'Success') {
      if (reply.code === 'unavailable' || reply.code === 'rate_limited') return this.moveOn();
      this.#release('offline');
      this.#isResting = true;
      return this.#hooks.refused(failureOf(reply));
    }
    if (reply.rev < this.rev) {
      const { since, urls } = (this.#behind ??= { since: Date.now(), urls: new Set() });
      urls.add(this.urls[0]);
      if (urls.size < this.urls.length || Date.now() - since < BEHIND_MS) return this.moveOn();
    }
    const isNewSocket = this.status.value !== 'online';
    if (isNewSocket) this.#onlineSince = Date.now();
    this.#behind = undefined;
    this.rev = reply.rev;
    this.isReady = true;
    this.status.set('online');
    this.#hooks.accepted(reply.data, isNewSocket);
  }
}
