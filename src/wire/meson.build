sources += files('error.c', 'writer.c')
