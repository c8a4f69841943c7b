"""The dashboard's pages.

A cold link to a page makes Streamlit run that page's file in place of app.py. So each file ends by
calling the same `main` as app.py does.
"""
