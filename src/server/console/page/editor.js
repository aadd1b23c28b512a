// The dialog that changes the tree. An edit carries `expect`, so it never overwrites a write that
// came while the dialog was open.
import { call, write } from './api.js';
import { checkedJson, find, onSubmit, showPath } from './dom.js';

const dialog = /** @type {HTMLDialogElement} */ (document.querySelector('#editor'));
const [keyField, valueField] = [find('#editor-key input'), find('#editor-value textarea')];

/**
 * @param {{ title: string, verb: string, key?: string, text?: string, warning?: string, conflict?: string }} form
 * @param {() => Promise<void>} save
 */
function ask({ title, verb, key, text, warning, conflict }, save) {
  find('#editor h2').textContent = title;
  find('#editor-key').hidden = key === undefined;
  find('#editor-value').hidden = text === undefined;
  keyField.value = key ?? '';
  valueField.value = text ?? '';
  find('#editor-warning').textContent = warning ?? '';
  find('#editor .problem').textContent = '';
  Object.assign(find('#editor-save'), { textContent: verb, className: warning ? 'danger' : 'primary' });
  onSubmit('#editor form', '#editor', async () => {
    await save().catch((error) => {
      throw error.code === 'conflict' ? new Error(conflict) : error;
    });
    dialog.close();
  });
  dialog.showModal();
}

const typedValue = () => checkedJson(valueField.value, 'The value');

/** @param {string[]} path */
export async function editValue(path) {
  const { text } = await call('value', JSON.stringify(path));
  const conflict = 'Someone changed this value while you were editing it. Nothing was saved.';
  ask({ title: `Edit ${showPath(path)}`, verb: 'Save', text, conflict }, () => write('set', path, { data: typedValue(), expect: text }));
}

/**
 * @param {string[]} path
 * @param {string} key
 */
export function addChild(path, key) {
  ask({ title: `Add to ${showPath(path)}`, verb: 'Save', key, text: '', conflict: 'That key is taken.' }, () =>
    write('set', [...path, keyField.value], { data: typedValue(), expect: 'null' }),
  );
}

/**
 * @param {string[]} path
 * @param {number} childCount
 */
export function removeValue(path, childCount) {
  const children = childCount === 1 ? 'Its child goes' : `Its ${childCount.toLocaleString('en')} children go`;
  const warning = `${childCount > 0 ? `${children} with it. ` : ''}This cannot be undone.`;
  ask({ title: `Delete ${showPath(path)}`, verb: 'Delete', warning }, () => write('remove', path, {}));
}

find('#editor-cancel').onclick = () => dialog.close();
