// Browser storage that may be switched off: the page then works, and remembers nothing.

export function recall(name) {
  try {
    return sessionStorage.getItem(`prognoser.${name}`) ?? localStorage.getItem(`prognoser.${name}`);
  } catch {
    return null;
  }
}

/** Keeps a value for this tab, or with `lasting` on this device. Null forgets it. */
export function keep(name, value, { lasting = false } = {}) {
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(`prognoser.${name}`);
    if (value !== null) (lasting ? localStorage : sessionStorage).setItem(`prognoser.${name}`, value);
  } catch {
    // The value lasts until the page is left.
  }
}
