// Building the page. Stored text only ever becomes text nodes.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string | Partial<HTMLElementTagNameMap[Tag]>} properties A string is the class.
 * @param {Child[]} children
 */
export function element(tag, properties, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, typeof properties === 'string' ? { className: properties } : properties);
  fill(made, ...children);
  return made;
}

/**
 * @param {Element} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/**
 * @param {string} label
 * @param {() => unknown} onclick
 */
export function button(label, onclick, className = 'plain') {
  return element('button', { type: 'button', className, onclick }, label);
}

/** @param {string} selector */
export function find(selector) {
  return /** @type {HTMLInputElement} */ (document.querySelector(selector));
}

/**
 * Makes `rows` the children of `parent` without moving those that stay, which keeps focus and selection.
 * @param {Element} parent
 * @param {Element[]} rows
 */
export function reconcile(parent, rows) {
  const kept = new Set(rows);
  [...parent.children].filter((child) => !kept.has(child)).forEach((child) => child.remove());
  let place = parent.firstElementChild;
  for (const row of rows) {
    if (row === place) place = row.nextElementSibling;
    else parent.insertBefore(row, place);
  }
}

/**
 * Runs `action`, and shows in the view's `.problem` how it failed, if it did.
 * @param {string} view
 * @param {() => Promise<unknown>} action
 */
export async function attempt(view, action) {
  const problem = find(`${view} .problem`);
  try {
    await action();
    problem.textContent = '';
  } catch (error) {
    problem.textContent = error instanceof Error ? error.message : String(error);
  }
}

/**
 * @param {string} form
 * @param {string} view
 * @param {() => Promise<unknown>} action
 */
export function onSubmit(form, view, action) {
  find(form).onsubmit = (event) => {
    event.preventDefault();
    attempt(view, action);
  };
}

/**
 * A path as `parsePath` reads it: `/a/b`, or a JSON array if a key holds a slash.
 * @param {string[]} path
 */
export function showPath(path) {
  return path.some((key) => key.includes('/') || key !== key.trim()) ? JSON.stringify(path) : `/${path.join('/')}`;
}

/**
 * @param {string} text
 * @returns {string[]}
 */
export function parsePath(text) {
  if (text.trim().startsWith('[')) return JSON.parse(checkedJson(text, 'The path')).map(String);
  return text.trim().split('/').filter(Boolean);
}

/**
 * JSON stays text on its way to the server, since parsing would round 64-bit integers.
 * @param {string} text
 * @param {string} what
 */
export function checkedJson(text, what) {
  try {
    JSON.parse(text);
    return text;
  } catch (cause) {
    throw new Error(`${what} must be JSON; put text in "double quotes". ${cause}`, { cause });
  }
}

/**
 * An object as JSON text, from members that are JSON text.
 * @param {Record<string, string | undefined>} members
 */
export function jsonObject(members) {
  const present = Object.entries(members).filter(([, text]) => text !== undefined);
  return `{${present.map(([name, text]) => `${JSON.stringify(name)}:${text}`).join(',')}}`;
}
