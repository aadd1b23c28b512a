// One open room: its messages, its members and who is here.
import { serverTimestamp } from '/sdk.js';
import { copy, find, notify, onSubmit } from './page.js';
import { attend } from './presence.js';

/** @typedef {{ author: string, name: string, text: string, sentAt: number }} Message */

/**
 * @param {import('/sdk.js').LarchClient} db
 * @param {import('./app.js').Room} room
 * @param {string} uid
 * @param {string} name
 * @returns {() => void} Closes it.
 */
export function showRoom(db, room, uid, name) {
  const at = (/** @type {string[]} */ ...keys) => ['rooms', room.id, ...keys];
  /** @type {Record<string, string>} */
  let members = {};
  /** @type {Set<string>} */
  let online = new Set();

  /** @param {import('/sdk.js').Item<Message>} item */
  function messageRow({ key, value }) {
    const row = copy('#message');
    const hue = [...value.name].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 360, 0);
    row.style.setProperty('--hue', String(hue));
    find('.avatar', row).textContent = value.name[0];
    find('strong', row).textContent = value.name;
    find('time', row).textContent = new Date(value.sentAt).toLocaleTimeString([], { timeStyle: 'short' });
    find('p', row).textContent = value.text;
    // Offered on every message, to show that it is the rules that protect other people's.
    find('button', row).onclick = () => db.remove(at('messages', key)).catch(notify);
    return row;
  }

  function showMembers() {
    const rows = Object.entries(members).map(([member, memberName]) => {
      const row = copy('#member');
      row.classList.toggle('online', online.has(member));
      find('span', row).textContent = memberName;
      find('small', row).hidden = member !== room.owner;
      Object.assign(find('button', row), {
        textContent: member === uid ? 'Leave' : 'Remove',
        hidden: !room.owner || member === room.owner || (member !== uid && uid !== room.owner),
        onclick: () => db.remove(at('members', member)).catch(notify),
      });
      return row;
    });
    find('#members').replaceChildren(...rows.sort((a, b) => a.textContent.localeCompare(b.textContent)));
  }

  onSubmit('#send', (text) => db.push(at('messages'), { author: uid, name, text, sentAt: serverTimestamp() }));
  onSubmit('#invite', async (invited) => {
    const member = await db.get(['people', invited.toLowerCase()]);
    if (!member) throw new Error(`Nobody is called ${invited}.`);
    await db.set(at('members', member), invited);
  });

  find('#title').textContent = room.name;
  find('#invite').hidden = room.owner !== uid;
  find('#messages').replaceChildren();
  showMembers();

  /** Losing access also takes the room off the list, which says so. @param {import('/sdk.js').LarchError} error */
  const onError = (error) => void (error.code === 'permission_denied' || notify(error));
  /** @param {readonly import('/sdk.js').Item<Message>[]} newestFirst */
  const onMessages = (newestFirst) => find('#messages').replaceChildren(...newestFirst.map(messageRow).reverse());
  /** @param {typeof members | null} value */
  const onMembers = (value) => {
    members = value ?? {};
    showMembers();
  };
  /** @param {typeof online} here */
  const onOnline = (here) => {
    online = here;
    showMembers();
  };
  const stops = [
    db.querySub(at('messages'), { orderBy: 'sentAt', desc: true, limit: 100 }, onMessages, onError),
    db.getSub(at('members'), onMembers, onError),
    attend(db, at('online'), uid, onOnline, onError),
  ];
  return () => stops.forEach((stop) => stop());
}
