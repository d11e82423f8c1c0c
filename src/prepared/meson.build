sources += files('prepared.c')
