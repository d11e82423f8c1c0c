install_man('pgencore.1', 'pgencore.ini.5')
