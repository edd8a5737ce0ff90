"""From text to statements, through the parser that lark makes of grammar.lark, to syntax nodes."""
