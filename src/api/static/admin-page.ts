import { readFile } from 'node:fs/promises';
import { notFound } from '../../matrix/errors.js';
import { defineModule } from '../modules/module.js';
import { Reply } from '../modules/route.js';

const TYPES: Record<string, string> = { html: 'text/html', css: 'text/css', js: 'text/javascript' };

const HEADERS = {
  // Trusted Types make the browser refuse markup built from strings, so users' text can only ever be text.
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
};

async function webFile(name: string): Promise<Reply> {
  const [, extension = ''] = /^[a-z-]+\.(html|css|js)$/.exec(name) ?? [];
  const bytes = extension
    ? await readFile(new URL(`../../web/admin/${name}`, import.meta.url)).catch(() => undefined)
    : undefined;
  if (!bytes) throw notFound('There is no such file');
  return new Reply(200, bytes, { ...HEADERS, 'content-type': `${TYPES[extension]}; charset=utf-8` });
}

/** The page itself holds no data. All that it shows comes from routes for administrators. */
export default defineModule(({ route }) => {
  route({ method: 'GET', path: '/', auth: 'none', handle: () => webFile('welcome.html') });
  route({ method: 'GET', path: '/_engram', auth: 'none', handle: () => webFile('admin.html') });
  route({ method: 'GET', path: '/_engram/web/:file', auth: 'none', handle: ({ params }) => webFile(params.file) });
});
