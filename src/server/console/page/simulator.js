// Judges a request by the rules and data in force, without applying it.
import { call } from './api.js';
import { checkedJson, element, fill, find, jsonObject, onSubmit, parsePath, showPath } from './dom.js';
import { verdict, walk } from './walk.js';

/** What each action takes besides a path: its name, and an example. @type {Record<string, [string, string] | undefined>} */
const BODIES = {
  set: ['Data', '{"text": "hello"}'],
  update: ['Data', '{"text": "hello"}'],
  push: ['Data', '{"text": "hello"}'],
  query: ['Query members', '{"query": "child.age > 30", "limit": 10}'],
  batch: ['Operations', '[{"action": "set", "path": ["a"], "data": 1}]'],
};

/** @param {string} name */
const field = (name) => find(`#simulate [name=${name}]`);

function showFields() {
  const [name, example] = BODIES[field('verb').value] ?? [];
  find('#body-name').textContent = name ?? '';
  field('body').placeholder = example ?? '';
  field('body').closest('label')?.toggleAttribute('hidden', !name);
  field('path').disabled = field('verb').value === 'batch';
  field('username').disabled = field('claims').disabled = !field('uid').value;
}

function showHint() {
  fill(find('#verdict'), element('p', 'quiet', 'Choose a caller and a request to see each rule that it meets.'));
}

/** @param {import('./denials.js').Denial} denial */
export function prefill({ caller, action, path }) {
  field('uid').value = caller.uid ?? '';
  field('username').value = caller.username ?? '';
  field('claims').value = caller.claims ? JSON.stringify(caller.claims) : '';
  field('verb').value = action === 'remove' || Object.hasOwn(BODIES, action) ? action : path ? 'get' : 'batch';
  field('path').value = showPath(path ?? []);
  field('body').value = '';
  showFields();
  showHint();
  location.hash = 'simulator';
}

function typedRequest() {
  const [verb, text] = [field('verb').value, field('body').value];
  const action = JSON.stringify(verb);
  const body = () => checkedJson(text, BODIES[verb]?.[0] ?? '');
  if (verb === 'batch') return jsonObject({ action, ops: body() });
  const path = parsePath(field('path').value);
  if (verb === 'query') return JSON.stringify({ ...(text.trim() && JSON.parse(body())), action: verb, path });
  return jsonObject({ action, path: JSON.stringify(path), data: BODIES[verb] && body() });
}

function typedCaller() {
  const [uid, username, text] = ['uid', 'username', 'claims'].map((name) => field(name).value);
  if (!uid) return '{}';
  const claims = JSON.parse(checkedJson(text.trim() || '{}', 'Claims'));
  return JSON.stringify({ uid, claims: username ? { ...claims, username } : claims });
}

onSubmit('#simulate', '#simulate', async () => {
  showHint();
  const { explanation, answer } = await call('simulate', jsonObject({ caller: typedCaller(), request: typedRequest() }));
  const { allowed, code, request, reason, levels, omitted } = explanation;
  fill(
    find('#verdict'),
    verdict(allowed, allowed ? 'Allowed' : `Denied: ${code}`, `${request}: ${reason}`),
    walk(levels),
    omitted > 0 && element('p', 'quiet', `${omitted.toLocaleString('en')} more runs of rules are not shown.`),
    answer && element('div', 'answer', element('h2', '', 'The caller would get'), element('pre', '', answer)),
  );
});
find('#simulate').oninput = showFields;
showFields();
showHint();
