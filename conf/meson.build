config_dir = get_option('prefix') / get_option('sysconfdir') / 'pgencore'

meson.add_install_script('install-if-absent', files('pgencore.ini'), config_dir, '644')
meson.add_install_script('install-if-absent', files('users.txt'), config_dir, '640')
