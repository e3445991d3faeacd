import { defineModule } from '../modules/module.js';
import { FileReply } from '../modules/route.js';

const FOLDER = new URL('../../web/admin/', import.meta.url);

const HEADERS = {
  // Trusted Types make the browser refuse markup built from strings, so users' text can only ever be text.
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
};

const webFile = (name: string): FileReply => new FileReply(FOLDER, name, HEADERS);

/** The page itself holds no data. All that it shows comes from routes for administrators. */
export default defineModule(({ route }) => {
  const page = { method: 'GET', auth: 'none', page: true } as const;
  route({ ...page, path: '/', handle: () => webFile('welcome.html') });
  route({ ...page, path: '/_engram', handle: () => webFile('admin.html') });
  route({ ...page, path: '/_engram/web/:file', handle: ({ params }) => webFile(params.file) });
});
