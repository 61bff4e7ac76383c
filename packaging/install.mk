# Installing, and the Debian package. The plug-ins are found from the program's own place, so the
# directories under PREFIX are fixed.

PREFIX ?= /usr/local
ROOT = $(DESTDIR)$(PREFIX)

.PHONY: install deb
install: all
	install -D -t '$(ROOT)/bin' $(BUILD)/tomoqr
	install -D -m 644 $(BUILD)/libtomoqr.so '$(ROOT)/lib/libtomoqr.so.$(VERSION)'
	ln -sf libtomoqr.so.$(VERSION) '$(ROOT)/lib/$(SONAME)'
	ln -sf $(SONAME) '$(ROOT)/lib/libtomoqr.so'
	install -D -m 644 -t '$(ROOT)/lib/tomoqr' $(PLUGINS:%=$(BUILD)/tomoqr-%.so)
	install -D -m 644 -t '$(ROOT)/include' include/tomoqr.h
	install -D -m 644 packaging/tomoqr.bash '$(ROOT)/share/bash-completion/completions/tomoqr'
	install -D -m 644 -t '$(ROOT)/share/doc/tomoqr/docs' docs/*.*
	install -D -m 644 -t '$(ROOT)/share/doc/tomoqr/examples' examples/*.*
	install -m 644 README.md '$(ROOT)/share/doc/tomoqr'
	install -m 644 LICENSE '$(ROOT)/share/doc/tomoqr/copyright'
	packaging/man-page $(BUILD)/tomoqr >$(BUILD)/tomoqr.1
	install -D -m 644 -t '$(ROOT)/share/man/man1' $(BUILD)/tomoqr.1
	{ echo 'prefix=$(PREFIX)' && sed 's/@VERSION@/$(VERSION)/' packaging/tomoqr.pc.in; } >$(BUILD)/tomoqr.pc
	install -D -m 644 -t '$(ROOT)/lib/pkgconfig' $(BUILD)/tomoqr.pc
	$(if $(DESTDIR),,[ "$$(id -u)" != 0 ] || ldconfig)

deb: all
	rm -rf $(BUILD)/deb
	$(MAKE) install PREFIX=/usr DESTDIR=$(BUILD)/deb/root
	packaging/make-deb $(BUILD)/deb $(VERSION) $(BUILD)
