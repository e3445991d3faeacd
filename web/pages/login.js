// The login fallback: logs in, and gives the answer to the app that shows the page.
window.matrixLogin ??= {};

const FORWARDED = ['device_id', 'initial_device_display_name', 'refresh_token'];
const query = new URLSearchParams(location.search);
const [ways, problem, done] = ['ways', 'problem', 'done'].map((id) => document.getElementById(id));

async function logIn(credentials) {
  const extras = FORWARDED.filter((name) => query.has(name)).map((name) => {
    const value = query.get(name);
    return [name, name === 'refresh_token' ? value === 'true' : value];
  });
  const body = JSON.stringify({ ...Object.fromEntries(extras), ...credentials });
  const response = await fetch(ways.dataset.login, { method: 'POST', body }).catch(() => undefined);
  const answer = await response?.json().catch(() => undefined);
  problem.hidden = Boolean(response?.ok && answer);
  if (!problem.hidden) {
    problem.textContent = `${answer?.error ?? 'The server did not answer'}. Try again.`;
    return;
  }
  ways.hidden = true;
  done.hidden = false;
  // Apps that were written for Synapse's older page set the second.
  if (window.matrixLogin.onLogin) window.matrixLogin.onLogin(answer);
  else window.onLogin?.(answer);
}

ways.querySelector('form')?.addEventListener('submit', (event) => {
  event.preventDefault();
  const { username, password } = event.target.elements;
  const typed = username.value.trim();
  const identifier =
    typed.indexOf('@') > 0
      ? { type: 'm.id.thirdparty', medium: 'email', address: typed }
      : { type: 'm.id.user', user: typed };
  logIn({ type: 'm.login.password', identifier, password: password.value });
});

if (query.has('loginToken')) logIn({ type: 'm.login.token', token: query.get('loginToken') });
