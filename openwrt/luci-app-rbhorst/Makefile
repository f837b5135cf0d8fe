# scripts/packager reads this recipe too, and knows only plain assignments.

include $(TOPDIR)/rules.mk

PKG_NAME:=luci-app-rbhorst
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT

include $(INCLUDE_DIR)/package.mk

define Package/luci-app-rbhorst
  SECTION:=luci
  CATEGORY:=LuCI
  SUBMENU:=3. Applications
  TITLE:=LuCI page for rbhorst
  DEPENDS:=+luci-base +rbhorst
  PKGARCH:=all
endef

define Package/luci-app-rbhorst/description
  Turns the video cache on and off, chooses its disk and shows what it has saved.
endef

Build/Compile=

define Package/luci-app-rbhorst/install
	$(CP) ./files/. $(1)/
endef

Package/luci-app-rbhorst/postinst=$(file <postinst)
Package/luci-app-rbhorst/postrm=$(file <postinst)

$(eval $(call BuildPackage,luci-app-rbhorst))
