// Pages in the test browser.
import assert from 'node:assert/strict';
import path from 'node:path';
import { eventually, PATIENCE_MS } from './harness.js';

/** Text that would run as a script if a page took it for HTML. */
export const MARKUP = '"><img src=x onerror="throw new Error(1)">';

/** A page whose uncaught errors and breaches of its content security policy collect in `problems`. */
export async function openPage(context, url) {
  const page = Object.assign(await context.newPage(), { problems: [] });
  page.setDefaultTimeout(PATIENCE_MS);
  page.on('pageerror', (error) => page.problems.push(error.message));
  page.on('console', (line) => /Content.Security.Policy|Trusted/i.test(line.text()) && page.problems.push(line.text()));
  await page.goto(url);
  return page;
}

export function expectTexts(page, selector, texts) {
  return eventually(async () => assert.deepEqual(await page.locator(selector).allTextContents(), texts));
}

/** Saves a picture in the folder `LARCH_SCREENSHOTS`, if that is set. */
export async function screenshot(page, name) {
  const folder = process.env.LARCH_SCREENSHOTS;
  if (folder) await page.screenshot({ path: path.join(folder, `${name}.png`) });
}
