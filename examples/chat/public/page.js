// Small helpers for the page. Users' text only ever goes into `textContent`.

const NOTICE_MS = 8000;
let noticeTimer = 0;

/**
 * @param {string} selector
 * @param {ParentNode} [within]
 */
export function find(selector, within = document) {
  return /** @type {HTMLInputElement} */ (within.querySelector(selector));
}

/** @param {string} selector A template. */
export function copy(selector) {
  const template = /** @type {HTMLTemplateElement} */ (document.querySelector(selector));
  return /** @type {HTMLElement} */ (template.content.children[0].cloneNode(true));
}

/** @param {unknown} news */
export function notify(news) {
  const notice = find('#notice');
  notice.textContent = news instanceof Error ? news.message : String(news);
  notice.hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = window.setTimeout(() => (notice.hidden = true), NOTICE_MS);
}

/**
 * Gives `action` the text of the form's first input. The form empties, and the text returns on failure.
 * @param {string} selector
 * @param {(text: string, button: HTMLElement | null) => Promise<unknown>} action
 */
export function onSubmit(selector, action) {
  const input = find(`${selector} input`);
  find(selector).onsubmit = ({ submitter }) => {
    const text = input.value.trim();
    if (!text) return false;
    action(text, submitter).catch((error) => {
      input.value ||= text;
      notify(error);
    });
    input.form?.reset();
    return false;
  };
}
