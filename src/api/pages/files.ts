import { PAGE_HEADERS, PAGES } from '../html/visit.js';
import { defineModule } from '../modules/module.js';
import { FileReply } from '../modules/route.js';

const FOLDER = new URL('../../web/pages/', import.meta.url);

export default defineModule(({ route }) => {
  route({
    method: 'GET',
    path: `${PAGES}/web/:file`,
    auth: 'none',
    page: true,
    handle: ({ params }) => new FileReply(FOLDER, params.file, { ...PAGE_HEADERS, 'cache-control': 'no-cache' }),
  });
});
