// A passkey form stays hidden unless this browser can use one.

const { browserSupportsWebAuthn, startAuthentication, startRegistration } = globalThis.SimpleWebAuthnBrowser;
const form = document.querySelector('form[data-passkey]');

form.hidden = !browserSupportsWebAuthn();
form.addEventListener('submit', async (event) => {
  event.preventDefault();
  const start = form.dataset.passkey === 'add' ? startRegistration : startAuthentication;
  try {
    form.elements.credential.value = JSON.stringify(
      await start({ optionsJSON: JSON.parse(form.dataset.options) }),
    );
    form.submit();
  } catch {
    form.querySelector('.problem').hidden = false;
  }
});
