sources += files('hba.c', 'hba_rule.c', 'ident.c', 'pattern.c', 'rule_file.c')
