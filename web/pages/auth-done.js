// The specification's two ways to tell an app that a stage of interactive authentication is done.
if (window.onAuthDone) window.onAuthDone();
else window.opener?.postMessage('authDone', '*');
