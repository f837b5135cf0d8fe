// HTTPS: what it means to install the router's certificate, and for the owner whom it is for.

import { call } from './api.js';
import { button, careful, field, form } from './controls.js';
import { h } from './dom.js';
import { card, empty, heading, live, more, notices, row, rows, soft, tag } from './parts.js';

/** @import {Children} from './dom.js' */

const steps = [
	['iPhone and iPad', 'Download it in Safari, and allow the profile.', 'Open Settings, then Profile Downloaded, and install it.', 'Turn it on under General, About, Certificate Trust Settings.'],
	['Android', 'Download it.', 'Search Settings for “CA certificate”, and choose the file.', 'Browsers then trust it. Most apps do not, and pass untouched.'],
	['Windows', 'Download it, open it, and choose Install Certificate.', 'Place it in Trusted Root Certification Authorities.'],
	['macOS', 'Download it and open it, which adds it to Keychain Access.', 'Open it there, and under Trust choose Always Trust.'],
	['Linux and Firefox', 'Copy it to /usr/local/share/ca-certificates/, and run update-ca-certificates.', 'Firefox and Chromium keep lists of their own: import it in their settings, under Certificates.'],
];

/** @type {(enrolment: API.Enrolment, owner: boolean) => Children} */
function explain({ certificate: c, device, enrolled }, owner) {
	if (!c) {
		return [h('section', 'card', empty('certificate', 'HTTPS passes untouched', 'The library needs no certificate. ', owner ? 'To cache a site’s HTTPS as it is played, list its hosts below.' : 'The owner has listed no host, so there is nothing to install.'))];
	}
	return [h('div', 'columns',
		card('What installing it means',
			h('p', '', 'The router can then read and store all that this device and these hosts say to each other, logins included: ', h('b', '', c.hosts.join(', ')), ', and all beneath them.'),
			h('p', '', 'The certificate is limited to them, so your bank, your mail and every other site stay sealed. To end it, remove the certificate from this device.'),
			h('p', '', 'This device is ', h('code', '', device), tag(enrolled ? 'enrolled' : 'not enrolled', enrolled)),
			soft(enrolled ? 'If it has refused the certificate before, it is asked again after a day, or when the owner next changes a setting.' : 'Install the certificate first, and then have the owner enrol the device.')),
		card('Install it', h('div', 'line', h('a', { className: 'button main', href: '/rbhorst.crt' }, 'Download the certificate')),
			soft(`It is called “${c.name}”. Its SHA-256 fingerprint should be the one that `, h('code', '', 'rbhorst https'), ' prints on the router:'), h('output', '', c.fingerprint_sha256),
			steps.map(([system, ...list]) => more(system, h('ol', '', list.map((step) => h('li', '', step)))))))];
}

/** @type {(status: API.HttpsStatus, enrolment: API.Enrolment, changed: () => unknown) => Children} */
function manage(status, { device, enrolled }, changed) {
	const set = (/** @type {string} */ option, /** @type {string[]} */ list) => call('PATCH settings', { body: [{ section: 'https', option, value: list.join(' ') }] }).then(changed);
	const listed = (/** @type {string} */ option, /** @type {string[]} */ list) => list.length > 0 && rows(list.map((item) => row(
		[item, item === device && tag('this device')], status.refusing.includes(item) && 'It has refused the certificate, and passes untouched.',
		button('Remove', () => set(option, list.filter((other) => other !== item)), 'danger'))));
	return [notices(status.problems), h('div', 'columns',
		card('Hosts', soft('List them all before you install: a later one takes a new certificate. YouTube and DRM services cannot be cached.'), listed('host', status.hosts),
			form('Add', (value) => set('host', [...status.hosts, value('host')]), field('A host, with all beneath it', { name: 'host', required: true, placeholder: 'media.example.org' })),
			status.hosts.length > 0 && h('div', 'line', careful('New certificate', 'Make a new certificate?', 'It covers the hosts that are listed now. Each device needs it installed.', () => call('POST https/certificate').then(changed)))),
		card('Enrolled devices', soft('Guests never are.'), listed('device', status.devices),
			form('Enrol', (value) => set('device', [...status.devices, value('device')]), field('A MAC or IP address', { name: 'device', required: true })),
			!enrolled && h('div', 'line', button('Enrol this device', () => set('device', [...status.devices, device])))))];
}

/** @type {(session: API.Session) => Children} */
export function certificate({ owner }) {
	const page = live(() => Promise.all([call('GET https'), owner && call('GET status').then((status) => status.https)]),
		([enrolment, status], refresh) => [explain(enrolment, owner), status && manage(status, enrolment, refresh)]);
	return [heading('HTTPS and the certificate'), page];
}
