import { defineModule } from '../modules/module.js';

export default defineModule(({ server, route }) => {
  route({
    method: 'GET',
    path: '/_matrix/client/unstable/org.matrix.msc4143/rtc/transports',
    auth: 'user',
    guests: true,
    handle: () => ({ rtc_transports: server.settings.rtc_foci }),
  });
});
