// Saves a click. Every page works without it.
document.querySelector('form[data-submit-at-once]')?.submit();
