sources += files('error.c', 'startup.c', 'writer.c')
