from sofbed.cli import main

main()
