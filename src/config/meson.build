sources += files('textfile.c')
