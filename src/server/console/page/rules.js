// The rules in force, and what the last load had to say about the file.
import { call } from './api.js';
import { element, fill, find } from './dom.js';

/** @typedef {{ file: string, span: { line: number, column: number } | null, message: string, hint: string | null }} Diagnostic */

/** A comment, a string or a literal, on one line. It only decides colours. */
const TOKEN = /(\/\/.*|\/\*.*?\*\/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|\b(?:true|false|null|\d+)\b)/;

export async function refreshRules() {
  /** @type {{ file: string, isFirebase: boolean, source: string, warnings: Diagnostic[], error: Diagnostic | null }} */
  const { file, isFirebase, source, warnings, error } = await call('rules');
  find('#rules-file').textContent = file;
  find('#rules-format').textContent = `${isFirebase ? 'Firebase' : 'JavaScript'} rules in force`;
  Object.assign(find('#rules-badge'), {
    textContent: error ? 'error' : String(warnings.length || ''),
    className: error ? 'badge' : 'badge warning',
  });
  fill(
    find('#diagnostics'),
    error && notice('error', 'The saved file does not load, so the last good rules stay in force.', error),
    ...warnings.map((warning) => notice('warning', 'Warning', warning)),
  );
  const warned = new Set(warnings.map(({ span }) => span?.line));
  const lines = document.createDocumentFragment();
  for (const [index, line] of source.trimEnd().split(/\r?\n/).entries()) {
    lines.append(element('li', warned.has(index + 1) ? 'warning' : '', element('code', '', ...coloured(line))));
  }
  fill(find('#source'), lines);
}

/** @param {string} line */
function coloured(line) {
  if (line.length > 2000) return [line];
  const kindOf = (/** @type {string} */ token) => (token[0] === '/' ? 'quiet' : /^\w/.test(token) ? 'number' : 'string');
  return line.split(TOKEN).map((part, index) => (index % 2 ? element('span', kindOf(part), part) : part));
}

/**
 * @param {string} kind
 * @param {string} title
 * @param {Diagnostic} diagnostic
 */
function notice(kind, title, { file, span, message, hint }) {
  const place = span ? `${file}:${span.line}:${span.column}` : file;
  return element(
    'div',
    `notice ${kind}`,
    element('strong', '', title),
    element('p', '', element('code', '', place), ` ${message}`),
    hint && element('p', 'quiet', hint),
  );
}

/** @param {number} line */
export function showLine(line) {
  location.hash = 'rules';
  find('#source .chosen')?.classList.remove('chosen');
  const row = find('#source').children[line - 1];
  row?.classList.add('chosen');
  window.addEventListener('hashchange', () => row?.scrollIntoView({ block: 'center' }), { once: true });
}
