package main

import "strings"

// Both formats leave enabling, starting and stopping a service to two functions
// of the router's own, which find the init script in the package's list of files.
const (
	shell = "#!/bin/sh\n"

	unlessScriptsAreOff = `[ "$IPKG_NO_SCRIPT" != 1 ] || exit 0
`
	loadFunctions = `[ -s "$IPKG_INSTROOT/lib/functions.sh" ] || exit 0
# shellcheck source=/dev/null
. "$IPKG_INSTROOT/lib/functions.sh"
`
)

func (p pkg) ipkHooks() []file {
	hooks := []file{
		textFile("postinst", 0o755, shell+unlessScriptsAreOff+loadFunctions+`default_postinst "$0" "$@"`+"\n"),
		textFile("prerm", 0o755, shell+loadFunctions+`default_prerm "$0" "$@"`+"\n"),
	}
	if p.postinst != "" {
		hooks = append(hooks, textFile("postinst-pkg", 0o755, p.postinst))
	}
	if p.prerm != "" {
		hooks = append(hooks, textFile("prerm-pkg", 0o755, p.prerm))
	}
	if p.postrm != "" {
		hooks = append(hooks, textFile("postrm", 0o755, p.postrm))
	}
	return hooks
}

func (p pkg) apkHooks() []file {
	prepare := loadFunctions + `export root="$IPKG_INSTROOT" pkgname=` + p.name + "\n"
	install := unlessScriptsAreOff + prepare + "add_group_and_user\ndefault_postinst\n" + strings.TrimPrefix(p.postinst, shell)
	hooks := []file{
		textFile(".post-install", 0o755, shell+install),
		textFile(".post-upgrade", 0o755, shell+"export PKG_UPGRADE=1\n"+install),
		textFile(".pre-deinstall", 0o755, shell+prepare+"default_prerm\n"+strings.TrimPrefix(p.prerm, shell)),
	}
	if p.postrm != "" {
		hooks = append(hooks, textFile(".post-deinstall", 0o755, p.postrm))
	}
	return hooks
}
