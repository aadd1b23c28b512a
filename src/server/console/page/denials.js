// The feed of denials. It follows the newest until one is chosen.
import { button, element, fill, find, reconcile, showPath } from './dom.js';
import { prefill } from './simulator.js';
import { levelsOf, verdict, walk } from './walk.js';

/**
 * @typedef {object} Denial
 * @property {number} number
 * @property {number} at
 * @property {string} action
 * @property {string[] | null} path
 * @property {{ uid?: string, username?: string, claims?: object, ip?: string }} caller
 * @property {string} code
 * @property {string} message
 * @property {Parameters<typeof levelsOf>[0]} trace
 */
/** @typedef {{ denial: Denial, row: HTMLElement }} Entry */

const KEPT = 200;

/** Newest first. @type {Entry[]} */
let entries = [];
/** @type {Entry | undefined} */
let chosen;
/** @type {Entry | undefined | null} */
let detailed = null;
let lastSeen = 0;

export const lastDenial = () => entries[0]?.denial.number ?? 0;

/**
 * @param {Denial[]} denials Oldest first.
 * @param {boolean} isNewRun
 */
export function addDenials(denials, isNewRun) {
  if (isNewRun) [entries, chosen, lastSeen] = [[], undefined, 0];
  const added = denials.filter(({ number }) => number > lastDenial()).map(entryFor);
  entries = [...added.reverse(), ...entries].slice(0, KEPT);
  markDenialsSeen();
  draw();
}

export function markDenialsSeen() {
  if (!find('#denials').hidden) lastSeen = lastDenial();
  const unseen = lastDenial() - lastSeen;
  find('#denials-badge').textContent = unseen > 99 ? '99+' : String(unseen || '');
}

/** @param {Denial} denial */
const nameOf = ({ caller }) => caller.username ?? caller.uid ?? 'not signed in';

/** @param {Denial} denial */
function entryFor(denial) {
  const row = element(
    'button',
    'denial',
    element('strong', '', denial.action),
    element('code', '', denial.path ? showPath(denial.path) : denial.message),
    element('span', 'quiet', `${nameOf(denial)} · ${denial.code === 'validation_failed' ? 'not valid' : 'not granted'}`),
    element('time', 'quiet', new Date(denial.at).toLocaleTimeString('en-GB')),
  );
  const entry = { denial, row };
  row.onclick = () => {
    chosen = entry;
    draw();
  };
  return entry;
}

function draw() {
  const filter = find('#denial-filter').value.toLowerCase();
  const matches = entries.filter(({ denial, row }) => `${row.textContent} ${denial.caller.uid}`.toLowerCase().includes(filter));
  reconcile(find('#denial-list'), matches.map(({ row }) => row));
  const current = chosen ?? matches.at(0);
  if (current === detailed) return;
  detailed?.row.removeAttribute('aria-current');
  current?.row.setAttribute('aria-current', 'true');
  detailed = current;
  const hint = element('p', 'quiet', 'When the rules deny a request, it appears here with the rules that ran.');
  fill(find('#denial'), ...(current ? details(current.denial) : [hint]));
}

/** @param {Denial} denial */
function details(denial) {
  const { code, message, caller, trace, path } = denial;
  const claims = Object.keys(caller.claims ?? {}).length > 0 && JSON.stringify(caller.claims);
  const facts = [caller.uid !== nameOf(denial) && caller.uid, claims, caller.ip].filter(Boolean).join(' · ');
  return [
    verdict(false, code === 'validation_failed' ? 'Validation failed' : 'Permission denied', message),
    element(
      'div',
      'caller',
      element('strong', '', nameOf(denial)),
      element('code', 'quiet', facts),
      button('Try in the simulator', () => prefill(denial), ''),
    ),
    walk(levelsOf(trace, path)),
  ];
}

find('#denial-filter').oninput = draw;
