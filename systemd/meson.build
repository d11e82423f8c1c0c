# A unit of Type=notify would never start with a binary that cannot notify.
if libsystemd.found()
  configure_file(input: 'pgencore.service.in', output: 'pgencore.service',
    configuration: {'bindir': get_option('prefix') / get_option('bindir'), 'config_dir': config_dir},
    install_dir: get_option('unit_dir'))
  install_data('pgencore.socket', install_dir: get_option('unit_dir'))
  install_data('sysusers.conf', rename: 'pgencore.conf', install_dir: 'lib/sysusers.d')
endif
