sources += files('after_reset.c', 'restore.c')
