import { AxeBuilder } from '@axe-core/playwright';
import { type BrowserContextOptions, chromium, type Page } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { findProgram } from './programs.js';

export const CHROMIUM = findProgram('chromium', 'chromium-browser', 'google-chrome');

// Names under example.test lead to loopback, and no other name resolves at all.
const RESOLVER = 'MAP *.example.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1';

/** A page in a fresh Chromium, with every CSP complaint collected. */
export async function openPage(options: BrowserContextOptions = {}) {
  const args = ['--disable-gpu', '--no-proxy-server', `--host-resolver-rules=${RESOLVER}`];
  const browser = await chromium.launch({ executablePath: CHROMIUM, args });
  onTestFinished(() => browser.close());
  const page = await (await browser.newContext(options)).newPage();
  const complaints: string[] = [];
  page.on('console', (message) => {
    if (/Content Security Policy/i.test(message.text())) complaints.push(message.text());
  });
  return { page, complaints };
}

/** No axe violation and no sideways scrolling, on a desktop in light and a phone in dark. SCREENSHOTS=dir keeps pictures. */
export async function expectWellMade(page: Page, name: string) {
  const looks = [
    ['dark', { width: 340, height: 720 }],
    ['light', { width: 1100, height: 760 }],
  ] as const;
  for (const [colorScheme, viewport] of looks) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    const { violations } = await new AxeBuilder({ page }).options({ preload: false }).analyze();
    expect(violations.map(({ id, nodes }) => `${name}, ${colorScheme}: ${id} at ${nodes[0].html}`)).toEqual(
      [],
    );
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(viewport.width);
    if (process.env.SCREENSHOTS)
      await page.screenshot({
        path: `${process.env.SCREENSHOTS}/${name}-${colorScheme}.png`,
        fullPage: true,
      });
  }
}
