'use strict';
'require dom';
'require form';
'require poll';
'require rpc';
'require uci';
'require view';

/** @type {() => Promise<Status | {}>} */
const readStatus = rpc.declare({ object: 'luci.rbhorst', method: 'status', expect: { '': {} } });
/** @type {() => Promise<Disk[]>} */
const readDisks = rpc.declare({ object: 'luci.rbhorst', method: 'disks', expect: { disks: [] } });

/** @param {number} bytes */
function size(bytes) {
	const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
	const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
	return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

/**
 * @param {Status | {}} status empty if the agent is not running
 * @returns {string[][]} pairs of a label and its text
 */
function summarise(status) {
	if (!('cache' in status))
		return [[_('State'), _('Not running. If it is enabled below, run "rbhorst doctor" over SSH.')]];

	const devices = status.intercept.devices.filter((device) => device.ipv4 || device.ipv6);
	return [
		[_('Saved'), size(status.traffic.saved_bytes)],
		[_('Stored'), status.cache.online ? `${size(status.cache.bytes)} / ${size(status.cache.limit_bytes)}` : _('No disk')],
		[_('Caching for'), devices.map((device) => device.name).join(', ') || _('No network')],
		...status.problems.map((problem) => [_('Problem'), problem]),
	];
}

/** @param {Status | {}} status */
function renderStatus(status) {
	// Text inside an array is escaped; a bare string would be taken as HTML.
	return E('table', { class: 'table' }, summarise(status).map(([label, text]) => E('tr', { class: 'tr' }, [
		E('td', { class: 'td left', width: '33%' }, [label]),
		E('td', { class: 'td left' }, [text]),
	])));
}

/** Says where the other settings are: on rbhorst's own page, if a browser can reach one. */
function renderPointer() {
	const addresses = [uci.get_first('rbhorst', 'web', 'listen') ?? []].flat();
	const reachable = addresses.find((address) => !/^(127\.|localhost:|\[::1\])/.test(address));
	const port = /:(\d+)$/.exec(reachable ?? '')?.[1];
	if (!port)
		return E('p', {}, [_('The other settings are in /etc/config/rbhorst.')]);

	const link = { href: `http://${location.hostname}:${port}/`, target: '_blank', rel: 'noopener' };
	return E('p', {}, [E('a', link, [_("Open rbhorst's own page for the other settings")])]);
}

/**
 * @param {FormMap} map
 * @param {string} type
 * @param {string} title
 */
function addSection(map, type, title) {
	const section = map.section(form.TypedSection, type, title);
	section.anonymous = true;
	return section;
}

/**
 * @param {FormSection} section
 * @param {string} title
 * @param {string} help
 */
function addSwitch(section, title, help) {
	const flag = section.option(form.Flag, 'enabled', title, help);
	flag.default = '1';
	flag.rmempty = false;
	// A Flag knows only '1', and would save 'yes' back as off.
	flag.cfgvalue = (id) => (/^(0|off|false|no|disabled)$/i.test(String(uci.get('rbhorst', id, 'enabled'))) ? '0' : '1');
}

/** @param {Disk[]} disks */
function buildForm(disks) {
	const map = new form.Map('rbhorst');
	addSwitch(addSection(map, 'agent', _('Service')), _('Enabled'), _('When it is off, traffic flows as if it were not installed.'));
	addSwitch(addSection(map, 'intercept', _('Devices')), _('Cache for the home network'), _('Devices need no settings. HTTPS passes untouched.'));
	addSwitch(addSection(map, 'wifi', _('Guests')), _('Wi-Fi for friends'), _('Adds a welcome network and one with a key for each guest. Yours is not changed.'));

	const cache = addSection(map, 'cache', _('Disk'));
	const mounted = disks.filter((disk) => disk.mount_point);
	const folder = cache.option(form.Value, 'dir', _('Folder'),
		mounted.length ? '' : _('No disk is mounted. Plug one in and run "rbhorst setup" over SSH.'));
	folder.rmempty = false;
	folder.validate = (_section, value) => value.startsWith('/') || _('Give a full path, such as /mnt/usb/rbhorst');
	for (const disk of mounted)
		folder.value(`${disk.mount_point}/rbhorst`, `${disk.mount_point}/rbhorst (${disk.filesystem}, ${size(disk.free_bytes)} ${_('free')})`);

	const limit = cache.option(form.Value, 'size', _('Size'), _('Leave it empty for half of the free space.'));
	limit.placeholder = '100G';
	limit.validate = (_section, value) => /^(([1-9]\d*(\.\d+)? ?M|(?=[\d.]*[1-9])\d*\.?\d+ ?[GT])i?B?)?$/i.test(value) || _('Give a number and a unit, such as 100G');
	return map;
}

// @ts-expect-error LuCI runs a view as the body of a function.
return view.extend({
	load() {
		return Promise.all([readStatus(), readDisks(), uci.load('rbhorst')]);
	},

	/** @param {[Status | {}, Disk[]]} loaded */
	async render([status, disks]) {
		const summary = E('div', { class: 'cbi-section' }, [renderStatus(status)]);
		poll.add(async () => dom.content(summary, renderStatus(await readStatus())));
		return E('div', {}, [E('h2', {}, [_('Video cache')]), summary, await buildForm(disks).render(), renderPointer()]);
	},
});
