from bilevel_dsl.cli import main

main()
