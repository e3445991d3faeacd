import { finishSingleSignOn, isSignedIn, loginTypes, Refusal, signIn, signOut, startSingleSignOn } from './api.js';
import { attempt, byId, field, onSubmit } from './dom.js';
import { showLog, showOlderLog, showState } from './history.js';
import { showDestinations, showStatus } from './status.js';

const REFRESH_MS = 1000;

function showPanels(shown: boolean): void {
  byId('sign-in').hidden = shown;
  byId('panels').hidden = !shown;
  byId('sign-out').hidden = !shown;
}

async function leave(): Promise<void> {
  await signOut();
  showPanels(false);
  for (const id of ['summary', 'log', 'state', 'destinations']) byId(id).replaceChildren();
}

async function refresh(): Promise<void> {
  try {
    await showStatus();
  } catch (error) {
    if (error instanceof Refusal && error.status < 500) await leave();
    throw error;
  }
  showPanels(true);
  await showDestinations();
}

const enter = (): Promise<void> => refresh().then(showLog);

onSubmit('sign-in-form', async () => {
  await signIn(field('sign-in-form', 'user').value.trim(), field('sign-in-form', 'password').value);
  field('sign-in-form', 'password').value = '';
  await enter();
});
onSubmit('destination-form', showDestinations);
onSubmit('log-form', showLog);
onSubmit('state-form', showState);
byId('log-older').addEventListener('click', () => attempt(showOlderLog));
byId('sign-out').addEventListener('click', leave);
byId('single-sign-on').addEventListener('click', startSingleSignOn);

await attempt(async () => {
  const types = await loginTypes();
  byId('by-password').hidden = !types.includes('m.login.password');
  byId('by-single-sign-on').hidden = !types.includes('m.login.sso');
  await finishSingleSignOn();
});
if (isSignedIn()) await attempt(enter);
else showPanels(false);

// A refresh that succeeds clears only the failure of a refresh, so that other messages stay to be read.
for (let failing = false; ; ) {
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  if (!isSignedIn() || document.hidden) continue;
  const refreshing = refresh();
  const failed = await refreshing.then(
    () => false,
    () => true,
  );
  if (failed || failing) await attempt(() => refreshing);
  failing = failed;
}
