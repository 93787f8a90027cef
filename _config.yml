title: bondlib
author: the bondlib developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, build, notebooks, tests, README.md]
bibtex_bibfiles: [chapters/references.bib]

execute:
  # A cache would not notice a change to the library.
  execute_notebooks: force
  timeout: 600
  stderr_output: error

parse:
  myst_enable_extensions: [attrs_block, dollarmath]

sphinx:
  local_extensions:
    book_citations: docs/extensions
    book_download: docs/extensions
    book_explorer: docs/extensions
    book_layout: docs/extensions
    book_notebooks: docs/extensions
    book_parallel: docs/extensions
    book_search: docs/extensions
    book_source: docs/extensions
  config:
    # In full, to leave out Thebe: its script is added twice, fails, and points to a CDN.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinx_multitoc_numbering
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - book_citations
      - book_download
      - book_explorer
      - book_layout
      - book_notebooks
      - book_parallel
      - book_search
      - book_source
    nb_execution_raise_on_error: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_merge_streams: true
    nb_render_markdown_format: myst
    myst_heading_anchors: 3
    bibtex_reference_style: author_year
    bibtex_default_style: author_year  # of book_citations.py
    copybutton_exclude: ".linenos, .gp, .go"  # prompts and output
    autodoc_typehints: none
    autodoc_preserve_defaults: true
    autodoc_member_order: bysource
    napoleon_use_param: false  # otherwise "a, b" gets its description twice
    napoleon_use_rtype: false
    napoleon_attr_annotations: false
    napoleon_custom_sections: [[Attributes, params_style]]
    html_show_search_summary: false  # summaries need fetch, which file:// forbids
    html_static_path: [docs/static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_theme_options:
      navbar_persistent: []  # otherwise the menu button on phones is dead
      use_download_button: true
      home_page_in_toc: true
