// The tree. Only the open nodes are fetched, one page of each, and again whenever the rev moves.
import { call } from './api.js';
import { attempt, button, element, fill, find, onSubmit, parsePath, reconcile } from './dom.js';
import { addChild, editValue, removeValue } from './editor.js';

/** @typedef {{ kind: string, count: number, preview: string | null }} Summary */
/** @typedef {{ node: Summary, children: [string, Summary][], previous: string | null, next: string | null, last: string | null }} Page */
/** @typedef {{ path: string[], from: string | null }} Place */

/** The node at the top of the view. @type {string[]} */
let top = [];
/** By `idOf` their paths. @type {Map<string, Place>} */
let open = new Map([['[]', { path: top, from: null }]]);
/** The rows on show, with what each was drawn from. @type {Map<string, { row: HTMLElement, look: string }>} */
let drawn = new Map();
let latestRefresh = 0;

/** @param {string[]} path */
const idOf = (path) => JSON.stringify(path);

export async function refreshData() {
  const [refresh, places] = [++latestRefresh, [...open.values()]];
  await attempt('#listing', async () => {
    /** @type {Page[]} */
    const pages = await call('list', JSON.stringify(places));
    if (refresh === latestRefresh) draw(new Map(places.map(({ path }, index) => [idOf(path), pages[index]])));
  });
}

/** @param {string[]} path */
function goTo(path) {
  top = path;
  open = new Map([[idOf(path), { path, from: null }]]);
  drawCrumbs();
  return refreshData();
}

/**
 * @param {string[]} path
 * @param {string | null} from
 */
function turnTo(path, from) {
  open.set(idOf(path), { path, from });
  return refreshData();
}

/** @param {string[]} path */
function toggle(path) {
  return open.delete(idOf(path)) ? refreshData() : turnTo(path, null);
}

function drawCrumbs() {
  fill(find('#crumbs'), ...['root', ...top].map((key, depth) => button(key, () => goTo(top.slice(0, depth)))));
}

/** @param {Map<string, Page>} pages */
function draw(pages) {
  const [before, focused] = [drawn, document.activeElement];
  /** @type {HTMLElement | null | undefined} */
  let toFocus;
  drawn = new Map();
  /** @type {(id: string, depth: number, state: unknown, make: () => HTMLElement) => void} */
  const place = (id, depth, state, make) => {
    const [old, look] = [before.get(id), JSON.stringify([depth, state])];
    const row = old?.look === look ? old.row : make();
    row.style.setProperty('--depth', String(depth));
    if (old && old.row !== row && old.row.contains(focused)) toFocus = row.querySelector('button');
    if (old && old.row.querySelector('.value')?.textContent !== row.querySelector('.value')?.textContent) {
      row.classList.add('changed');
    }
    drawn.set(id, { row, look });
  };
  /** @type {(path: string[], node: Summary) => void} */
  const visit = (path, node) => {
    const [id, depth] = [idOf(path), path.length - top.length];
    const page = node.preview === null ? pages.get(id) : undefined;
    place(id, depth, [node, Boolean(page)], () => nodeRow(path, node, Boolean(page)));
    if (!page) return;
    const { previous, next, last } = page;
    if (previous !== null || next !== null) {
      place(`pager${id}`, depth + 1, [previous, next], () => pagerRow(path, page));
      // The last page moves with every new child, which must not redraw a field that is being typed in.
      drawn.get(`pager${id}`)?.row.setAttribute('data-last', last ?? '');
    }
    for (const [key, child] of page.children) visit([...path, key], child);
  };
  visit(top, /** @type {Page} */ (pages.get(idOf(top))).node);
  for (const id of open.keys()) if (!drawn.has(id)) open.delete(id);
  reconcile(find('#tree'), [...drawn.values()].map(({ row }) => row));
  toFocus?.focus();
}

/**
 * @param {string[]} path
 * @param {Summary} node
 * @param {boolean} isOpen
 */
function nodeRow(path, { kind, count, preview }, isOpen) {
  const [name, isTop, isContainer] = [path.at(-1) ?? 'root', path.length === top.length, preview === null];
  const size = count.toLocaleString('en');
  const opener = isContainer && !isTop && button(name, () => toggle(path), 'key plain');
  if (opener) opener.ariaExpanded = String(isOpen);
  const actions = [
    isContainer && !isTop && button('Focus', () => goTo(path)),
    (isContainer || kind === 'null') && button('Add', () => addChild(path, kind === 'array' ? String(count) : '')),
    button('Edit', () => attempt('#action', () => editValue(path))),
    path.length > 0 && kind !== 'null' && button('Delete', () => removeValue(path, count), 'plain bad'),
  ];
  return element(
    'div',
    'row',
    opener || element('span', 'key', name),
    element('span', `value ${kind}`, preview ?? (kind === 'array' ? `[${size}]` : `{${size}}`)),
    element('span', 'actions', ...actions),
  );
}

/**
 * @param {string[]} path
 * @param {Page} page
 */
function pagerRow(path, { previous, next }) {
  const start = element('input', { ariaLabel: 'Start at key', placeholder: 'Start at key', spellcheck: false });
  start.onkeydown = ({ key }) => void (key === 'Enter' && turnTo(path, start.value || null));
  /** @type {(label: string, isOn: boolean, from: () => string | null) => HTMLElement} */
  const turn = (label, isOn, from) => Object.assign(button(label, () => turnTo(path, from())), { disabled: !isOn });
  /** @type {HTMLElement} */
  const row = element(
    'div',
    'row pager',
    turn('First', previous !== null, () => null),
    turn('Previous', previous !== null, () => previous),
    turn('Next', next !== null, () => next),
    turn('Last', next !== null, () => row.getAttribute('data-last')),
    start,
  );
  return row;
}

onSubmit('#go', '#action', async () => {
  await goTo(parsePath(find('#go input').value));
  find('#go input').value = '';
});
drawCrumbs();
