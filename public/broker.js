// Every page works without this file.

document.querySelector('form[data-submit-at-once]')?.submit();

// No server sees a fragment, but the browser has carried it to the login page, from where it can go along.
for (const link of location.hash ? document.querySelectorAll('a[href*="return_to="]') : []) {
  const url = new URL(link.href);
  url.searchParams.set('return_to', url.searchParams.get('return_to').split('#')[0] + location.hash);
  link.href = url;
}
