// Small tools that several parts of the client share.
import { guarded } from './error.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 10_000;

/**
 * How long to wait after this many failures in a row. It is jittered, so that clients who failed
 * together do not all come back together.
 * @param {number} failures
 */
export function backoffMs(failures) {
  return Math.min(FIRST_PAUSE_MS * 1.5 ** failures, LONGEST_PAUSE_MS) * (0.25 + 0.75 * Math.random());
}

/** `crypto.randomUUID` would do, but pages served without TLS do not have it. */
export function randomName() {
  return Array.from(crypto.getRandomValues(new Uint8Array(12)), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

/**
 * A value and those who watch it. While it is undefined, nobody is told.
 * @template T
 */
export class Watched {
  /** @type {Set<() => void>} */
  #watchers = new Set();
  #report;

  /**
   * @param {T | undefined} value
   * @param {import('./error.js').Report} report
   */
  constructor(value, report) {
    this.value = value;
    this.#report = report;
  }

  /** @param {T | undefined} value */
  set(value) {
    if (JSON.stringify(value) === JSON.stringify(this.value)) return;
    this.value = value;
    // Later, so that a watcher never meets the client in the middle of a step.
    this.#watchers.forEach((tell) => queueMicrotask(tell));
  }

  /**
   * @param {(value: T) => void} callback
   * @returns {() => void}
   */
  watch(callback) {
    const call = guarded(callback, this.#report);
    /** @type {T | undefined} */
    let told;
    const tell = () => {
      if (this.#watchers.has(tell) && this.value !== undefined && this.value !== told) call((told = this.value));
    };
    this.#watchers.add(tell);
    queueMicrotask(tell);
    return () => void this.#watchers.delete(tell);
  }
}
