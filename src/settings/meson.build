sources += files('reset.c', 'restore.c')
