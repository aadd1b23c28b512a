// Who is in a room. The server removes a connection's mark when the connection ends, unless its login
// ended first, as after a change of password elsewhere. So a mark also lapses if it is not renewed.
import { serverTimestamp } from '/sdk.js';

const RENEW_MS = 30_000;
/** A hidden tab's timers may run only once a minute. */
const LAPSE_MS = 150_000;

/**
 * Marks the user as here, and calls back with the uids of all who are.
 * @param {import('/sdk.js').LarchClient} db
 * @param {string[]} path
 * @param {string} uid
 * @param {(here: Set<string>) => void} callback
 * @param {(error: import('/sdk.js').LarchError) => void} onError
 * @returns {() => void} Leaves.
 */
export function attend(db, path, uid, callback, onError) {
  /** @type {(() => void)[]} */
  const withdrawals = [];
  function renew() {
    withdrawals.push(db.presence([...path, uid], serverTimestamp(), onError));
    // The last mark stays too, so that there is no gap before the new one appears.
    if (withdrawals.length > 2) withdrawals.shift()?.();
  }

  /** @param {Record<string, Record<string, number>> | null} online */
  function onMarks(online) {
    const marks = Object.entries(online ?? {}).flatMap(([member, sockets]) =>
      Object.entries(sockets).map(([socket, at]) => ({ member, socket, at })),
    );
    // The newest mark tells the server's time, whatever this device's clock says.
    const oldest = marks.reduce((newest, { at }) => Math.max(newest, at), 0) - LAPSE_MS;
    callback(new Set(marks.filter(({ at }) => at >= oldest).map(({ member }) => member)));
    for (const { member, socket, at } of marks) {
      if (member === uid && at < oldest) db.remove([...path, uid, socket]).catch(onError);
    }
  }

  renew();
  const timer = setInterval(renew, RENEW_MS);
  const unsubscribe = db.getSub(path, onMarks, onError);
  return () => {
    clearInterval(timer);
    [unsubscribe, ...withdrawals].forEach((stop) => stop());
  };
}
